//! Reads memory that may not be there.

use crate::os::portable::SMALLEST_PAGE;
use std::ffi::c_void;
use std::io::{self, Read};
use std::os::fd::AsRawFd;

/// As many of the `length` bytes at `start` as can be read. The kernel copies them, so a bad address can't crash.
///
/// It makes raw system calls. A sanitizer intercepts the C library's wrappers, and would abort at the padding that it
/// puts between the variables on a stack.
pub fn readable_bytes(start: *const c_void, length: usize) -> Vec<u8> {
    let (mut bytes, mut done) = (vec![0; length], 0);
    while done < length {
        let from = start.wrapping_byte_add(done);
        let piece = &mut bytes[done..length.min(done + SMALLEST_PAGE - from.addr() % SMALLEST_PAGE)];
        // Sandboxes and emulators may refuse the direct way.
        let copied = copy_directly(from, piece).or_else(|error| match error.raw_os_error() {
            Some(libc::EFAULT) => Err(error),
            _ => copy_through_pipe(from, piece),
        });
        if copied.is_err() {
            break;
        }
        done += piece.len();
    }
    bytes.truncate(done);
    bytes
}

fn copy_directly(from: *const c_void, piece: &mut [u8]) -> io::Result<()> {
    let local = libc::iovec { iov_base: piece.as_mut_ptr().cast(), iov_len: piece.len() };
    let remote = libc::iovec { iov_base: from.cast_mut(), iov_len: piece.len() };
    // SAFETY: the kernel writes only to `piece`, and checks the other address. The thread's id works even after the main
    // thread has ended.
    let copied = unsafe {
        let thread = libc::syscall(libc::SYS_gettid);
        libc::syscall(libc::SYS_process_vm_readv, thread, &local, 1_usize, &remote, 1_usize, 0_usize)
    };
    if copied < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub(super) fn copy_through_pipe(from: *const c_void, piece: &mut [u8]) -> io::Result<()> {
    let (mut reader, writer) = io::pipe()?;
    // SAFETY: the kernel checks the address. An empty pipe has room for a page, so the call doesn't block.
    let written = unsafe { libc::syscall(libc::SYS_write, writer.as_raw_fd(), from, piece.len()) };
    if written == piece.len() as libc::c_long {
        reader.read_exact(piece)
    } else {
        Err(io::Error::last_os_error())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_copy_what_is_there_and_fail_on_what_is_not() {
        for copy in [copy_directly, copy_through_pipe] {
            let mut piece = [0; 4];
            copy(b"bank".as_ptr().cast(), &mut piece).unwrap();
            assert_eq!(&piece, b"bank");
            assert!(copy(std::ptr::without_provenance(16), &mut piece).is_err());
        }
    }
}
