//! Pages that the program has protected inside a mapping, such as guard pages. Touching one directly would crash it.

use super::memory::copy_through_pipe;
use crate::os::portable::SMALLEST_PAGE;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// The most pieces that one system call takes.
const MOST_PIECES: usize = 1024;
/// This file reaches a page whatever its protection.
const OWN_MEMORY: &str = "/proc/thread-self/mem";

/// The places in `addresses` of those that can't be read.
pub fn unreadable(addresses: &[usize]) -> Vec<usize> {
    let (mut found, mut next) = (Vec::new(), 0);
    while next < addresses.len() {
        let batch = &addresses[next..addresses.len().min(next + MOST_PIECES)];
        let readable = count_readable(batch);
        found.extend((readable < batch.len()).then_some(next + readable));
        next += batch.len().min(readable + 1);
    }
    found
}

/// How many of the first bytes can be read. The kernel reads them as a source of its own, which works on a card's mappings too.
fn count_readable(addresses: &[usize]) -> usize {
    let pieces: Vec<_> =
        addresses.iter().map(|&address| libc::iovec { iov_base: address as _, iov_len: 1 }).collect();
    let mut bytes = [0_u8; MOST_PIECES];
    let target = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
    // SAFETY: the kernel writes only to `bytes`, and checks the other addresses.
    let copied = super::without_checker_reports(|| unsafe {
        let thread = libc::syscall(libc::SYS_gettid);
        libc::syscall(
            libc::SYS_process_vm_writev,
            thread,
            pieces.as_ptr(),
            pieces.len(),
            &target,
            1_usize,
            0_usize,
        )
    });
    let is_fault = |error: io::Error| error.raw_os_error() == Some(libc::EFAULT);
    match usize::try_from(copied) {
        Ok(count) => count,
        Err(_) if is_fault(io::Error::last_os_error()) => 0,
        // Sandboxes and emulators may refuse the direct way.
        Err(_) => addresses
            .iter()
            .take_while(|&&address| !copy_through_pipe(address as _, &mut [0]).is_err_and(is_fault))
            .count(),
    }
}

pub fn read_protected(address: usize, copy: &mut [u8]) -> io::Result<()> {
    File::open(OWN_MEMORY)?.read_exact_at(copy, address as u64)
}

/// Writes the `runs` of `page` to the same places in the page at `address`, even if that is protected.
///
/// # Safety
/// The page is private memory that nothing holds a reference to.
pub unsafe fn write_runs(address: usize, page: &[u8], runs: &[Range<usize>]) {
    // SAFETY: the advice changes no contents. It fails where the page can't be written, and before Linux 5.14.
    let is_writable = unsafe { libc::madvise(address as _, SMALLEST_PAGE, libc::MADV_POPULATE_WRITE) } == 0;
    let file = (!is_writable).then(|| File::options().write(true).open(OWN_MEMORY).ok()).flatten();
    for run in runs {
        let (to, bytes) = (address + run.start, &page[run.clone()]);
        if file.as_ref().is_none_or(|file| file.write_all_at(bytes, to as u64).is_err()) {
            // SAFETY: the run lies in the page.
            unsafe {
                std::ptr::copy_nonoverlapping(
                    bytes.as_ptr(),
                    std::ptr::with_exposed_provenance_mut(to),
                    bytes.len(),
                )
            };
        }
    }
}
