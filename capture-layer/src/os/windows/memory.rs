//! Reads and writes memory that may not be there, or that the program has protected. It asks first, and handles no exception.

use crate::os::portable::{SMALLEST_PAGE, copy_racing};
use std::ffi::c_void;
use std::io;
use std::ops::Range;
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEMORY_BASIC_INFORMATION, PAGE_EXECUTE, PAGE_GUARD, PAGE_NOACCESS, PAGE_READWRITE, VirtualProtect, VirtualQuery,
};

/// The pages from `address` on that are alike, and their protection.
fn region(address: usize) -> (Range<usize>, u32) {
    let mut info = MEMORY_BASIC_INFORMATION::default();
    // SAFETY: the structure has that size, and the call doesn't touch the address.
    unsafe { VirtualQuery(address as _, &mut info, size_of_val(&info)) };
    (address..info.BaseAddress.addr() + info.RegionSize, if info.State == MEM_COMMIT { info.Protect } else { PAGE_NOACCESS })
}

fn can_read(protection: u32) -> bool {
    protection & (PAGE_NOACCESS | PAGE_GUARD | PAGE_EXECUTE) == 0
}

/// The places in `addresses` of those that can't be read.
pub fn unreadable(addresses: &[usize]) -> Vec<usize> {
    let mut last = (0..0, 0);
    let is_unreadable = |&index: &usize| {
        if !last.0.contains(&addresses[index]) {
            last = region(addresses[index]);
        }
        !can_read(last.1)
    };
    (0..addresses.len()).filter(is_unreadable).collect()
}

/// As many of the `length` bytes at `start` as can be read.
pub fn readable_bytes(start: *const c_void, length: usize) -> Vec<u8> {
    let mut end = start.addr();
    while end - start.addr() < length
        && let (pages, protection) = region(end)
        && can_read(protection)
    {
        end = pages.end;
    }
    let mut bytes = vec![0; length.min(end - start.addr())];
    if !bytes.is_empty() {
        // SAFETY: the system has just said that these bytes can be read.
        unsafe { copy_racing(start.cast(), &mut bytes) };
    }
    bytes
}

/// Runs `work` while the page at `address` can be read and written.
fn with_access(address: usize, work: impl FnOnce()) -> io::Result<()> {
    let mut earlier = 0;
    // SAFETY: the calls change no contents, and the second puts the protection back.
    unsafe {
        if VirtualProtect(address as _, 1, PAGE_READWRITE, &mut earlier) == 0 {
            return Err(io::Error::last_os_error());
        }
        work();
        VirtualProtect(address as _, 1, earlier, &mut earlier);
    }
    Ok(())
}

/// The bytes lie in one page.
pub fn read_protected(address: usize, copy: &mut [u8]) -> io::Result<()> {
    assert!(address % SMALLEST_PAGE + copy.len() <= SMALLEST_PAGE);
    // SAFETY: the page can be read meanwhile.
    with_access(address, || unsafe { copy_racing(std::ptr::with_exposed_provenance(address), copy) })
}

/// Writes the `runs` of `page` to the same places in the page at `address`, even if that is protected.
///
/// # Safety
/// The page is private memory that nothing holds a reference to.
pub unsafe fn write_runs(address: usize, page: &[u8], runs: &[Range<usize>]) {
    // SAFETY: each run lies in the page, which can be written when this is called.
    let write = || runs.iter().for_each(|run| unsafe { page[run.clone()].as_ptr().copy_to_nonoverlapping(std::ptr::with_exposed_provenance_mut(address + run.start), run.len()) });
    if region(address).1 == PAGE_READWRITE { write() } else { drop(with_access(address, write)) }
}
