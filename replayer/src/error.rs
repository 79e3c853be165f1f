//! Why a replay could not run.

use ash::vk;

pub type Result<T> = std::result::Result<T, Error>;

/// Why a replay could not run, or did not finish.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The Vulkan loader could not be opened, for this reason.
    #[error("no Vulkan loader ({0}); install one, such as the libvulkan1 package on Debian and Ubuntu")]
    NoLoader(String),
    /// The loader knows no device.
    #[error(
        "no Vulkan device; install your GPU's driver, or a CPU one such as the mesa-vulkan-drivers package on \
         Debian and Ubuntu"
    )]
    NoDevice,
    /// The device that was asked for is not there.
    #[error("no device matches {wanted:?}; there are: {known}")]
    NoSuchDevice { wanted: String, known: String },
    /// The device lacks something that every probe needs.
    #[error("the device lacks {0}")]
    Lacks(&'static str),
    /// A Vulkan call failed.
    #[error("the driver refused a call: {0:?}")]
    Driver(#[from] vk::Result),
    #[error("the device was lost in submit {submit} (frame {frame}, command {command})")]
    Lost { submit: u64, frame: u64, command: u64 },
    /// A submit did not finish in time.
    #[error(
        "the device hangs in submit {submit} (frame {frame}, command {command}): no answer in {seconds} s"
    )]
    Hang {
        submit: u64,
        frame: u64,
        command: u64,
        /// How long was waited.
        seconds: u64,
    },
    /// The trace could not be read.
    #[error(transparent)]
    Trace(#[from] pcreplay_formats::Error),
}
