//! What can go wrong in reading a trace.

pub type Result<T> = std::result::Result<T, Error>;

/// Why a trace, or a part of it, can't be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The system refused to read it.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("it is a folder; name the trace file inside it")]
    Folder,
    #[error("the file is empty")]
    Empty,
    /// The file is shorter than a header.
    #[error("the file ends inside its header, before anything was recorded")]
    CutHeader,
    /// It is a capture of the tool that is named.
    #[error("it is a {0} capture, which pcreplay can't read; record one with `pcreplay capture -- PROGRAM`")]
    Foreign(&'static str),
    /// It doesn't start as a trace does.
    #[error("it is not a pcreplay trace; record one with `pcreplay capture -- PROGRAM`")]
    NotATrace,
    /// It has this format version, which is a later one.
    #[error(
        "it has format version {0}, from a newer pcreplay; this one reads up to version {max}, so update it",
        max = crate::FORMAT_VERSION
    )]
    Newer(u32),
    /// The rest of the trace may still be sound.
    #[error("damaged at byte {offset}: {cause}")]
    Damaged {
        /// Where in the file the damage is.
        offset: u64,
        cause: &'static str,
    },
    /// It is past one of the [limits](crate::limits).
    #[error("it is past the limit of {limit} {what}")]
    Limit {
        limit: u64,
        /// What the limit counts.
        what: &'static str,
    },
}
