//! Why a replay could not run.

use ash::vk;

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a replay could not run, or did not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
    #[error("no Vulkan loader ({0}); install one, such as the libvulkan1 package on Debian and Ubuntu")]
    NoLoader(String),
    #[error(
        "no Vulkan device; install your GPU's driver, or a CPU one such as the mesa-vulkan-drivers package on \
         Debian and Ubuntu"
    )]
    NoDevice,
    #[error("no device matches {wanted:?}; there are: {known}")]
    NoSuchDevice { wanted: String, known: String },
    #[error("the device lacks {0}")]
    Lacks(&'static str),
    #[error("the driver refused a call: {0:?}")]
    Driver(#[from] vk::Result),
    #[error("the device was lost in submit {submit} (frame {frame}, command {command})")]
    Lost { submit: u64, frame: u64, command: u64 },
    #[error(
        "the device hangs in submit {submit} (frame {frame}, command {command}): no answer in {seconds} s"
    )]
    Hang { submit: u64, frame: u64, command: u64, seconds: u64 },
    #[error(transparent)]
    Trace(#[from] pcreplay_formats::Error),
}
