//! All that depends on the platform.

mod launch;
mod modules;
mod threads;
mod written_pages;

pub use launch::launch_id;
pub use modules::{LoadedModule, fingerprint, prepare_fingerprints};
pub use threads::{cores, run_with_helpers};
pub use written_pages::{TrackedPages, WriteTracking};

use std::ffi::{CString, OsStr, c_void};
use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};

/// The trace's descriptor, for a forked child to close.
static TRACE_DESCRIPTOR: AtomicI32 = AtomicI32::new(-1);

/// What to do when the process exits, and in a child that it forks.
pub struct Handlers {
    pub at_exit: fn(),
    /// This must be async-signal-safe, and must see to it that the trace's file is never used or dropped again.
    pub in_child: fn(),
}

static HANDLERS: OnceLock<Handlers> = OnceLock::new();

/// A function in this section runs after the application's own exit handlers and destructors.
#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = at_exit;

extern "C" fn at_exit() {
    HANDLERS.get().inspect(|handlers| (handlers.at_exit)());
}

extern "C" fn in_child() {
    HANDLERS.get().inspect(|handlers| (handlers.in_child)());
    if let descriptor @ 0.. = TRACE_DESCRIPTOR.swap(-1, Ordering::Relaxed) {
        // SAFETY: the child never uses or drops the file again. Closing it lets the file's lock end with the parent.
        unsafe { libc::close(descriptor) };
    }
}

/// Installs the handlers. Only the first call has an effect.
pub fn install(handlers: Handlers) {
    if HANDLERS.set(handlers).is_ok() {
        // SAFETY: the handler is async-signal-safe, and this library is never unloaded.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    }
}

/// Opens a file for writing, without truncating it.
pub fn open_for_trace(path: &Path) -> io::Result<File> {
    // A pipe would make the application wait for its reader, or die of SIGPIPE.
    if path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo()) {
        return Err(io::Error::other("it is a pipe, not a file"));
    }
    let file = OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(false)
        .custom_flags(libc::O_NOCTTY)
        .open(path)?;
    // An application that has closed a standard stream would otherwise print into the trace.
    if file.as_raw_fd() <= libc::STDERR_FILENO { file.try_clone() } else { Ok(file) }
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

/// Marks `file` as the one that a forked child must not keep. It has to stay open until another is marked.
pub fn hide_from_forks(file: &File) {
    TRACE_DESCRIPTOR.store(file.as_raw_fd(), Ordering::Relaxed);
}

/// The size at which a write would kill the process with SIGXFSZ.
pub fn file_size_limit() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: the pointer is to a local of the right type.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur as _
}

/// Whether all of these bytes are still in the process's address space.
pub fn is_mapped(address: usize, length: usize) -> bool {
    // SAFETY: neither call touches the memory, and an asynchronous `msync` only checks its range.
    unsafe {
        let lead = address % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        libc::msync((address - lead) as *mut _, lead + length, libc::MS_ASYNC) == 0
    }
}

pub fn path_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// As many of the `length` bytes at `start` as can be read. The kernel copies them, so a bad address can't crash.
pub fn readable_bytes(start: *const c_void, length: usize) -> Vec<u8> {
    /// No page is smaller, and a pipe always has room for this much.
    const PIECE: usize = 4096;
    let mut bytes = Vec::new();
    let Ok((mut reader, writer)) = io::pipe() else { return bytes };
    while bytes.len() < length {
        let (at, done) = (start.wrapping_byte_add(bytes.len()), bytes.len());
        let piece = (length - done).min(PIECE - at.addr() % PIECE);
        // SAFETY: the kernel checks the address, and the pipe is empty, so the call doesn't block.
        let written = unsafe { libc::write(writer.as_raw_fd(), at, piece) };
        bytes.resize(done + written.max(0) as usize, 0);
        if written <= 0 || reader.read_exact(&mut bytes[done..]).is_err() {
            bytes.truncate(done);
            break;
        }
    }
    bytes
}
