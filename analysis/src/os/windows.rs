//! Windows.

use std::fs::{File, Metadata};
use std::io;
use std::os::windows::fs::FileExt;
use std::path::{Component, Path, Prefix};

/// Where separate debug files are installed, under MSYS2.
pub const DEBUG_FOLDER: &str = "/usr/lib/debug";

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(str::from_utf8(bytes).unwrap_or_default())
}

/// Opens a file that a trace names, and so is not trusted.
///
/// Opening a device or a pipe can have effects, and a network path would send the user's credentials to its server.
pub fn open_regular(path: &Path) -> Option<(File, Metadata)> {
    let whole = std::path::absolute(path).ok()?;
    let Some(Component::Prefix(prefix)) = whole.components().next() else { return None };
    let is_where_the_user_works = || std::env::current_dir().is_ok_and(|folder| folder.starts_with(prefix.as_os_str()));
    (matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_)) || is_where_the_user_works()).then_some(())?;
    let file = File::open(whole).ok()?;
    let metadata = file.metadata().ok().filter(|it| it.is_file() && it.len() > 0)?;
    Some((file, metadata))
}

pub fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    // A read of a file on a disk is short only at its end.
    if file.seek_read(buffer, offset)? == buffer.len() { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
