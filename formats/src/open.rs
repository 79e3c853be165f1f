//! Opens a path as a file that can be read at any offset.

use crate::header::MAGIC;
use crate::{Error, Result};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub(crate) fn open(path: &Path) -> Result<File> {
    let file = File::open(path)?;
    if file.metadata()?.is_dir() {
        return Err(Error::Folder);
    }
    #[cfg(feature = "compressed")]
    let file = unpack::if_needed(file)?;
    Ok(file)
}

/// Whether writing a trace to `path` would destroy nothing but an earlier trace.
///
/// That is so unless it is a regular file with other contents, or with contents that can't be read.
pub fn may_be_replaced(path: &Path) -> bool {
    let mut start = Vec::new();
    !path.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0)
        || File::open(path)
            .and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start))
            .is_ok_and(|_| start == MAGIC)
}

/// Fills `buffer` from `offset`, as far as the file goes, and returns how far that was.
pub(crate) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match crate::os::read_at(file, &mut buffer[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(length) => filled += length,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

#[cfg(feature = "compressed")]
mod unpack {
    use crate::{Error, Header, Result, limits};
    use std::fs::File;
    use std::io::{self, Read, Write};

    fn first_bytes(input: &mut impl Read) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        input.take(Header::BYTES as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Copies a compressed file or a pipe to a nameless temporary file.
    pub fn if_needed(mut file: File) -> Result<File> {
        let metadata = file.metadata()?;
        let lead = first_bytes(&mut file)?;
        let ratio_limit = limits::UNPACKED_BYTES.max(metadata.len().saturating_mul(limits::UNPACKED_RATIO));
        match lead[..] {
            [0x1f, 0x8b, ..] => spool(flate2::read::MultiGzDecoder::new(lead.chain(file)), ratio_limit),
            // A zstd frame, or the skippable frame that pzstd puts first.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                spool(zstd::Decoder::new(lead.chain(file))?, ratio_limit)
            }
            _ if metadata.is_file() => Ok(file),
            _ => spool(lead.chain(file), u64::MAX),
        }
    }

    fn spool(mut input: impl Read, limit: u64) -> Result<File> {
        let mut buffer = first_bytes(&mut input)?;
        Header::parse(&buffer)?;
        let mut copy = tempfile::tempfile()?;
        copy.write_all(&buffer)?;
        let mut copied = buffer.len() as u64;
        buffer.resize(64 << 10, 0);
        // A broken archive is a cut trace: what came out of it has its own CRCs.
        while let Ok(length @ 1..) = input.read(&mut buffer) {
            copied += length as u64;
            if copied > limit {
                return Err(Error::Limit {
                    limit,
                    what: "bytes when unpacked; unpack it yourself if you trust it",
                });
            }
            copy.write_all(&buffer[..length])?;
        }
        Ok(copy)
    }
}
