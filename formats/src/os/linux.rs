//! Linux.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// Reads at an offset, so that threads can share the file.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}
