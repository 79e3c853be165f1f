//! Why frames could not be drawn.

use ash::vk;
use pcreplay_calls::Malformed;

pub type Result<T> = std::result::Result<T, Error>;

/// Why frame replay could not run, or did not finish.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The trace is a light one.
    #[error(
        "the trace is light, so it holds no frames, pixels or buffers; record one with `pcreplay capture --full -- PROGRAM`"
    )]
    NotFull,
    /// The program used these commands or structures.
    #[error("frame replay can't repeat {}; --probe still shows what the shaders receive", list(.0))]
    Unreplayable(Vec<String>),
    /// The device lacks something that the frames use.
    #[error("{device} lacks what these frames use: {}; try another --device, or --probe", list(.what))]
    Lacks { device: String, what: Vec<String> },
    /// A call or a record is malformed, as the text says.
    #[error(
        "{0}. The trace is damaged or the program made an invalid call, and replay went as far as was safe"
    )]
    Damaged(&'static str),
    /// One of the trace's calls failed.
    #[error("the driver refused {call}: {result:?}")]
    Refused { call: String, result: vk::Result },
    /// One of replay's own calls failed.
    #[error("the driver refused a call: {0:?}")]
    Driver(#[from] vk::Result),
    /// Device memory ran out.
    #[error("can't allocate device memory: {0}")]
    Memory(#[from] gpu_allocator::AllocationError),
    #[error("the device was lost in submit {submit} (frame {frame})")]
    Lost { submit: u64, frame: u64 },
    /// A submit did not finish in time.
    #[error("the device hangs in submit {submit} (frame {frame}): no answer in {seconds} s")]
    Hang {
        submit: u64,
        frame: u64,
        /// How long was waited.
        seconds: u64,
    },
    /// There is nothing to show, for this reason.
    #[error("there is no picture: {0}")]
    NoPicture(&'static str),
    #[error("pixel {},{} lies outside the picture, which is {}x{}", pixel[0], pixel[1], size[0], size[1])]
    Outside { pixel: [u32; 2], size: [u32; 2] },
    /// A session's replay has failed, and the session tells why.
    #[error("the replay has ended")]
    Ended,
    /// A window could not be shown, for this reason.
    #[error("can't show a window: {0}")]
    Window(String),
    #[error(transparent)]
    Trace(pcreplay_formats::Error),
}

/// The names may come from a trace, so they are escaped.
pub(crate) fn list(names: &[String]) -> String {
    names
        .iter()
        .map(|name| pcreplay_calls::vk::current_name(name).escape_default().to_string())
        .collect::<Vec<_>>()
        .join(", ")
}

impl From<Malformed> for Error {
    fn from(malformed: Malformed) -> Self {
        Self::Damaged(malformed.0)
    }
}

impl From<pcreplay_formats::Error> for Error {
    fn from(error: pcreplay_formats::Error) -> Self {
        match error {
            pcreplay_formats::Error::Damaged { cause, .. } => Self::Damaged(cause),
            other => Self::Trace(other),
        }
    }
}

/// Fails with `cause` unless something that a trace says holds.
pub(crate) fn require(holds: bool, cause: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Damaged(cause)) }
}
