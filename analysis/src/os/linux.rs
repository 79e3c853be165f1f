//! Linux.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

/// Where separate debug files are installed.
pub const DEBUG_FOLDER: &str = "/usr/lib/debug";

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Opens a file that a trace names, and so is not trusted.
///
/// Opening a device can have effects, and reading a pipe can wait for ever. The kernel's own files claim to be empty.
pub fn open_regular(path: &Path) -> Option<(File, Metadata)> {
    let is_regular = |metadata: &Metadata| metadata.is_file() && metadata.len() > 0;
    path.metadata().ok().filter(is_regular)?;
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path).ok()?;
    let metadata = file.metadata().ok().filter(is_regular)?;
    Some((file, metadata))
}

pub fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(buffer, offset)
}
