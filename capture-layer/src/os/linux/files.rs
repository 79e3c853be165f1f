//! The trace's file, and the socket of `pcreplay capture`.

use crate::os::path_bytes;
use std::ffi::CString;
use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

/// Opens or creates a file, without truncating it.
pub fn open_for_trace(path: &Path) -> io::Result<File> {
    // A pipe would make the application wait for its reader, or die of SIGPIPE.
    if path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo()) {
        return Err(io::Error::other("it is a pipe, not a file"));
    }
    let mut options = OpenOptions::new();
    let file = options.write(true).create(true).truncate(false).custom_flags(libc::O_NOCTTY).open(path)?;
    // An application that has closed a standard stream would otherwise print into the trace.
    if file.as_raw_fd() <= libc::STDERR_FILENO { file.try_clone() } else { Ok(file) }
}

/// Whether the path is a device that any number of processes can write to, such as `/dev/null`.
pub fn is_shared_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.file_type().is_char_device())
}

/// Whether some folder has an entry for the file.
pub fn has_name(file: &File) -> io::Result<bool> {
    Ok(file.metadata()?.nlink() > 0)
}

/// A file in `folder` that has no name, and so is gone if the process is killed. Not every file system can make one.
pub fn nameless_file(folder: &Path) -> io::Result<File> {
    OpenOptions::new().write(true).mode(0o666).custom_flags(libc::O_TMPFILE).open(folder)?.try_clone()
}

/// Gives such a file its name.
pub fn link(file: &File, path: &Path) -> io::Result<()> {
    let (from, to) =
        (CString::new(format!("/proc/self/fd/{}", file.as_raw_fd()))?, CString::new(path_bytes(path))?);
    // SAFETY: both paths end in a NUL.
    match unsafe {
        libc::linkat(libc::AT_FDCWD, from.as_ptr(), libc::AT_FDCWD, to.as_ptr(), libc::AT_SYMLINK_FOLLOW)
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Has the file system set room aside for these bytes, if it can. The file's length stays as it is.
pub fn reserve(file: &File, bytes: Range<u64>) {
    if let (Ok(start), Ok(length @ 1..)) =
        (bytes.start.try_into(), bytes.end.saturating_sub(bytes.start).try_into())
    {
        // SAFETY: the descriptor is open, and the call takes no pointer.
        unsafe { libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, start, length) };
    }
}

/// The size at which a write would kill the process with SIGXFSZ.
pub fn file_size_limit() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: the pointer is to a local of the right type.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur as _
}

/// Sends a message to the socket with this `name` in `folder`, and waits until the listener closes the connection.
pub fn send_and_wait(folder: &Path, name: &str, message: &[u8], timeout: Duration) -> io::Result<()> {
    // A socket's path may have only 107 bytes, so the folder goes by its descriptor.
    let folder = File::open(folder)?;
    let mut stream = UnixStream::connect(format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()))?;
    // SAFETY: the pointer and the length are the message's. The flag spares the program a SIGPIPE.
    unsafe { libc::send(stream.as_raw_fd(), message.as_ptr().cast(), message.len(), libc::MSG_NOSIGNAL) };
    stream.shutdown(std::net::Shutdown::Write)?;
    stream.set_read_timeout(Some(timeout))?;
    stream.read(&mut [0]).map(drop)
}
