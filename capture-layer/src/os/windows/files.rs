//! The trace's file, and the pipe of `pcreplay capture`.

use pcreplay_formats::os::{pipe_name, wide};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use windows_sys::Win32::System::Pipes::CallNamedPipeW;

/// Opens or creates a file, without truncating it.
pub fn open_for_trace(path: &Path) -> io::Result<File> {
    // A pipe would make the application wait for its reader.
    if path.to_string_lossy().to_ascii_lowercase().starts_with(r"\\.\pipe\") {
        return Err(io::Error::other("it is a pipe, not a file"));
    }
    File::options().write(true).create(true).truncate(false).open(path)
}

/// Whether the path is a device that any number of processes can write to.
pub fn is_shared_device(path: &Path) -> bool {
    path.as_os_str().eq_ignore_ascii_case(r"\\.\NUL")
}

/// No file here is made without one.
pub fn has_name(_: &File) -> io::Result<bool> {
    Ok(true)
}

pub fn nameless_file(_: &Path) -> io::Result<File> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn link(_: &File, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Not every file system replaces a file that is open, but each lets it be moved away first.
pub fn rename(from: PathBuf, to: PathBuf) -> io::Result<()> {
    std::fs::rename(&from, &to).or_else(|_| {
        let aside = from.with_extension(format!("{}.old", SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos()));
        std::fs::rename(&to, &aside)?;
        std::fs::rename(&from, &to).inspect_err(|_| _ = std::fs::rename(&aside, &to))?;
        std::fs::remove_file(aside)
    })
}

/// NTFS sets room aside by itself as a file grows.
pub fn reserve(_: &File, _: Range<u64>) {}

/// No child inherits the file.
pub fn hide_from_forks(_: &File) {}

pub fn file_size_limit() -> u64 {
    u64::MAX
}

/// Sends a message to the pipe that has this `name` for `folder`, and waits until the listener closes the connection.
pub fn send_and_wait(folder: &Path, name: &str, message: &[u8], timeout: Duration) -> io::Result<()> {
    let (name, mut reply, mut length) = (wide(&pipe_name(folder, name)), 0_u8, 0);
    // SAFETY: the name ends in a NUL, and each buffer has the length that is given for it.
    let is_answered = unsafe {
        CallNamedPipeW(name.as_ptr(), message.as_ptr().cast(), message.len() as u32, (&raw mut reply).cast(), 1, &mut length, timeout.as_millis() as u32)
    };
    if is_answered == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
