//! What can go wrong in reading a trace.

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a trace, or a part of it, can't be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("it is a folder; name the trace file inside it")]
    Folder,
    #[error("the file is empty")]
    Empty,
    #[error("the file ends inside its header, before anything was recorded")]
    CutHeader,
    #[error("it is a {0} capture, which pcreplay can't read; record one with `pcreplay capture -- PROGRAM`")]
    Foreign(&'static str),
    #[error("it is not a pcreplay trace; record one with `pcreplay capture -- PROGRAM`")]
    NotATrace,
    #[error(
        "it has format version {0}, from a newer pcreplay; this one reads up to version {max}, so update it",
        max = crate::FORMAT_VERSION
    )]
    Newer(u32),
    /// The rest of the trace may still be sound.
    #[error("damaged at byte {offset}: {cause}")]
    Damaged { offset: u64, cause: &'static str },
    #[error("it is past the limit of {limit} {what}")]
    Limit { limit: u64, what: &'static str },
}
