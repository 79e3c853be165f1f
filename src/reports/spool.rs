//! Text that waits for its place in a report.

use std::fmt::Arguments;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use tempfile::SpooledTempFile;

/// How much compressed text stays in memory before it moves to a file.
const IN_MEMORY: usize = 1 << 20;

/// Holds any amount of text in little memory. The text is compressed, since a million wrong draws make
/// a gigabyte of lines that are nearly alike, and the temporary folder is often in memory itself.
pub struct Spool {
    packed: BufWriter<zstd::Encoder<'static, SpooledTempFile>>,
    folder: PathBuf,
}

impl Spool {
    /// A file is made in `folder` only if the text outgrows memory.
    pub fn new(folder: PathBuf) -> io::Result<Self> {
        let encoder = zstd::Encoder::new(tempfile::spooled_tempfile_in(IN_MEMORY, &folder), 1)?;
        Ok(Self { packed: BufWriter::new(encoder), folder })
    }

    pub fn line(&mut self, text: Arguments<'_>) -> io::Result<()> {
        writeln!(self.packed, "{text}").map_err(|error| name_folder(&self.folder, &error))
    }

    pub fn print(self, out: &mut impl Write) -> io::Result<()> {
        let encoder = self.packed.into_inner().map_err(io::IntoInnerError::into_error);
        let mut file =
            encoder.and_then(zstd::Encoder::finish).map_err(|error| name_folder(&self.folder, &error))?;
        file.rewind()?;
        zstd::stream::copy_decode(file, out)
    }
}

fn name_folder(folder: &Path, error: &io::Error) -> io::Error {
    io::Error::other(format!("can't keep the report in {}; check TMPDIR: {error}", folder.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Numbers that compress to more than fits in memory.
    fn numbers() -> impl Iterator<Item = u64> {
        (0..250_000u64).map(|index| twox_hash::XxHash3_64::oneshot(&index.to_le_bytes()))
    }

    fn round_trip(folder: PathBuf) -> io::Result<Vec<u8>> {
        let (mut spool, mut printed) = (Spool::new(folder)?, Vec::new());
        numbers().try_for_each(|number| spool.line(format_args!("{number}")))?;
        spool.print(&mut printed).map(|()| printed)
    }

    #[test]
    fn text_that_outgrows_memory_comes_back_whole() {
        let expected: String = numbers().map(|number| format!("{number}\n")).collect();
        assert!(round_trip(std::env::temp_dir()).unwrap() == expected.as_bytes());
    }

    #[test]
    fn a_folder_that_takes_no_file_is_named() {
        let error = round_trip("/no/such/folder".into()).map(drop).unwrap_err().to_string();
        assert!(error.contains("in /no/such/folder; check TMPDIR"), "{error}");
    }
}
