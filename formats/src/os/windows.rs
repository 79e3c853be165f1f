//! Windows.
#![allow(unsafe_code, reason = "the standard library lacks these calls")]

use std::fs::{File, TryLockError};
use std::io;
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsRawHandle;
use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, UnlockFile};
use windows_sys::Win32::System::IO::OVERLAPPED;

/// A lock keeps everyone from writing its bytes, so it is on one far past any trace's end. This is the upper half of its offset.
const LOCKED_BYTE: u32 = 1 << 30;

/// Reads at an offset, so that threads can share the file.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

/// Takes the lock that keeps other captures from replacing a trace, in place of any that `file` has.
pub fn try_lock(file: &File, is_exclusive: bool) -> Result<(), TryLockError> {
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.OffsetHigh = LOCKED_BYTE;
    let flags = LOCKFILE_FAIL_IMMEDIATELY | if is_exclusive { LOCKFILE_EXCLUSIVE_LOCK } else { 0 };
    // SAFETY: the handle is open, and the call is done with `place` when it returns.
    let is_locked = unsafe {
        UnlockFile(file.as_raw_handle(), 0, LOCKED_BYTE, 1, 0);
        LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &mut place) != 0
    };
    match io::Error::last_os_error() {
        _ if is_locked => Ok(()),
        error if error.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32) => Err(TryLockError::WouldBlock),
        error => Err(TryLockError::Error(error)),
    }
}

/// The pipe that stands for a socket in the folder of a run.
pub fn pipe_name(folder: &std::path::Path, name: &str) -> String {
    format!(r"\\.\pipe\{}-{name}", folder.file_name().unwrap_or_default().display())
}

/// Text as Windows' functions take it.
pub fn wide(text: &str) -> Vec<u16> {
    text.encode_utf16().chain([0]).collect()
}
