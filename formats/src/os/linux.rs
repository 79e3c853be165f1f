//! Linux.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::FileExt;

/// Reads at an offset, so that threads can share the file.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

/// Takes the lock that keeps other captures from replacing a trace, in place of any that `file` has.
pub fn try_lock(file: &File, is_exclusive: bool) -> Result<(), TryLockError> {
    if is_exclusive { file.try_lock() } else { file.try_lock_shared() }
}
