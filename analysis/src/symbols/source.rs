//! The program's source files.

use crate::base::printable;
use crate::os::open_regular;
use pcreplay_formats::sites::{LineText, SourceLine};
use std::fs::Metadata;
use std::io::Read;
use std::path::Path;

const LARGEST_SOURCE: u64 = 16 << 20;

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

    /// Without their indentation.
    pub fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii)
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
    pub fn of(source: &SourceLine) -> Self {
        const LONGEST: usize = 400;
        let Some(file) = SourceFile::open(&source.file) else { return Self::Missing };
        match (file.lines().nth(source.line.wrapping_sub(1) as usize), source.text) {
            (Some(line), text)
                if text == LineText::Unseen || text == LineText::Crc(crc32fast::hash(line)) =>
            {
                let line = String::from_utf8_lossy(&line[..line.len().min(LONGEST)]).replace('\t', " ");
                Self::Text(printable(&line))
            }
            _ => Self::Changed,
        }
    }
}
