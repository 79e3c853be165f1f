//! Opens the files that a trace names. Those names are not trusted. All that depends on the platform is here.

use pcreplay_formats::sites::{LineText, SourceLine};
use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

const LARGEST_SOURCE: u64 = 16 << 20;

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Opening a device can have effects, and reading a pipe can wait for ever. The kernel's own files claim to be empty.
pub fn open_regular(path: &Path) -> Option<(File, Metadata)> {
    let is_regular = |metadata: &Metadata| metadata.is_file() && metadata.len() > 0;
    path.metadata().ok().filter(is_regular)?;
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path).ok()?;
    let metadata = file.metadata().ok().filter(is_regular)?;
    Some((file, metadata))
}

pub struct SourceFile {
    bytes: Vec<u8>,
    pub metadata: Metadata,
}

impl SourceFile {
    pub fn open(path: &str) -> Option<Self> {
        let (file, metadata) =
            open_regular(Path::new(path)).filter(|(_, metadata)| metadata.len() <= LARGEST_SOURCE)?;
        let mut bytes = Vec::new();
        file.take(metadata.len()).read_to_end(&mut bytes).ok()?;
        Some(Self { bytes, metadata })
    }

    pub fn line(&self, number: u32) -> Option<&[u8]> {
        Some(self.bytes.split(|&byte| byte == b'\n').nth(number.checked_sub(1)? as usize)?.trim_ascii())
    }
}

/// What a source file has at a line.
#[derive(Clone, Debug, PartialEq)]
pub enum Excerpt {
    /// The line without its indentation, safe to print.
    Text(String),
    /// The file has changed since the program was built.
    Changed,
    /// The file isn't there, or isn't one that may be read.
    Missing,
}

impl Excerpt {
    /// Reads the line.
    pub fn of(source: &SourceLine) -> Self {
        const LONGEST: usize = 400;
        let Some(file) = SourceFile::open(&source.file) else { return Self::Missing };
        match (file.line(source.line), source.text) {
            (Some(line), text)
                if text == LineText::Unseen || text == LineText::Crc(crc32fast::hash(line)) =>
            {
                let line = String::from_utf8_lossy(&line[..line.len().min(LONGEST)]).replace('\t', " ");
                Self::Text(crate::printable(&line))
            }
            _ => Self::Changed,
        }
    }
}
