//! Why frames could not be drawn.

use ash::vk;
use pcreplay_calls::Malformed;

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why frame replay could not run, or did not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
    #[error("the trace holds no frames; record one with `pcreplay capture --full -- PROGRAM`")]
    NotFull,
    #[error("frame replay can't repeat {}; --probe still shows what the shaders receive", list(.0))]
    Unreplayable(Vec<String>),
    #[error("{device} lacks what these frames use: {}; try another --device, or --probe", list(.what))]
    Lacks { device: String, what: Vec<String> },
    #[error(
        "{0}. The trace is damaged or the program made an invalid call, and replay went as far as was safe"
    )]
    Damaged(&'static str),
    #[error("the driver refused {call}: {result:?}")]
    Refused { call: String, result: vk::Result },
    #[error("the driver refused a call: {0:?}")]
    Driver(#[from] vk::Result),
    #[error("can't allocate device memory: {0}")]
    Memory(#[from] gpu_allocator::AllocationError),
    #[error("the device was lost in submit {submit} (frame {frame})")]
    Lost { submit: u64, frame: u64 },
    #[error("the device hangs in submit {submit} (frame {frame}): no answer in {seconds} s")]
    Hang { submit: u64, frame: u64, seconds: u64 },
    #[error("there is no picture: {0}")]
    NoPicture(&'static str),
    #[error("can't show a window: {0}")]
    Window(String),
    #[error(transparent)]
    Trace(pcreplay_formats::Error),
}

/// The names may come from a trace, so they are escaped.
fn list(names: &[String]) -> String {
    names.iter().map(|name| name.escape_default().to_string()).collect::<Vec<_>>().join(", ")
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
