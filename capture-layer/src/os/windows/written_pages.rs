//! Lets the system tell which pages of a shadow have been written, with `GetWriteWatch`. It can't do so for a driver's mappings.

use crate::os::portable::SMALLEST_PAGE;
use std::ops::Range;
use windows_sys::Win32::System::Memory::{GetWriteWatch, MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_READWRITE, VirtualAlloc, VirtualFree};
use windows_sys::Win32::System::SystemServices::{MEM_WRITE_WATCH, WRITE_WATCH_FLAG_RESET};

/// New memory, full of zeros, whose writes can be tracked.
pub struct TrackablePages(usize);

impl TrackablePages {
    pub fn new(size: usize) -> Option<Self> {
        // SAFETY: with no address, the call touches no memory that is in use.
        let start = unsafe { VirtualAlloc(std::ptr::null(), size, MEM_RESERVE | MEM_COMMIT | MEM_WRITE_WATCH, PAGE_READWRITE) };
        (!start.is_null()).then(|| Self(start.expose_provenance()))
    }

    pub fn start(&self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.0)
    }
}

impl Drop for TrackablePages {
    fn drop(&mut self) {
        // SAFETY: the memory is this value's own.
        unsafe { VirtualFree(self.start().cast(), 0, MEM_RELEASE) };
    }
}

pub struct WriteTracking;

/// Whole pages whose writes are tracked.
pub struct TrackedPages(Range<usize>);

impl WriteTracking {
    pub fn new() -> Option<Self> {
        Some(Self)
    }

    /// Tracks the pages that lie wholly in `addresses`, from now on. `None` unless they are [`TrackablePages`].
    pub fn track(&'static self, addresses: Range<usize>) -> Option<TrackedPages> {
        let pages = TrackedPages(addresses.start.next_multiple_of(SMALLEST_PAGE)..addresses.end / SMALLEST_PAGE * SMALLEST_PAGE);
        pages.take_written(addresses).map(|_| pages)
    }
}

impl TrackedPages {
    pub fn addresses(&self) -> Range<usize> {
        self.0.clone()
    }

    /// The tracked pages that have some of `wanted`, and have been written since they were last taken.
    pub fn take_written(&self, wanted: Range<usize>) -> Option<Vec<Range<usize>>> {
        let (mut start, end) = ((wanted.start / SMALLEST_PAGE * SMALLEST_PAGE).max(self.0.start), wanted.end.next_multiple_of(SMALLEST_PAGE).min(self.0.end));
        let (mut written, mut pages) = (Vec::new(), [std::ptr::null_mut(); 1024]);
        while start < end {
            let (mut count, mut size) = (pages.len(), 0);
            // SAFETY: the array has room for `count` addresses, and the call changes no page's contents.
            let failure = unsafe { GetWriteWatch(WRITE_WATCH_FLAG_RESET, start as _, end - start, pages.as_mut_ptr(), &mut count, &mut size) };
            (failure == 0).then_some(())?;
            written.extend(pages[..count].iter().map(|page| page.addr()..page.addr() + size as usize));
            start = written.last().filter(|_| count == pages.len()).map_or(end, |last| last.end);
        }
        Some(written)
    }
}

/// Windows doesn't tell whether a read is under way, so a written page is looked at once more and no longer.
#[derive(Default)]
pub struct Pins(());

impl Pins {
    pub fn may_be_held(&self) -> bool {
        false
    }
}
