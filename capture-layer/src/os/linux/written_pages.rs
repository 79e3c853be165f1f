//! Lets the kernel tell which pages have been written, with no signal handler.
//!
//! It uses userfaultfd's asynchronous write protection and `PAGEMAP_SCAN`, which need Linux 6.7 and no privilege.

use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

const USER_MODE_ONLY: libc::c_int = 1;
const API: u64 = 0xaa;
const FEATURE_WP_UNPOPULATED: u64 = 1 << 13;
const FEATURE_WP_ASYNC: u64 = 1 << 15;
const REGISTER_MODE_WP: u64 = 1 << 1;
const SCAN_WP_MATCHING: u64 = 1 << 0;
const SCAN_CHECK_WPASYNC: u64 = 1 << 1;
const PAGE_IS_WRITTEN: u64 = 1 << 1;

const UFFDIO_API: libc::Ioctl = libc::_IOWR::<[u64; 3]>(0xaa, 0x3f);
const UFFDIO_REGISTER: libc::Ioctl = libc::_IOWR::<[u64; 4]>(0xaa, 0x00);
const UFFDIO_UNREGISTER: libc::Ioctl = libc::_IOR::<[u64; 2]>(0xaa, 0x01);
const PAGEMAP_SCAN: libc::Ioctl = libc::_IOWR::<Scan>(b'f' as u32, 16);

/// The kernel's `pm_scan_arg`.
#[repr(C)]
#[derive(Default)]
struct Scan {
    size: u64,
    flags: u64,
    start: u64,
    end: u64,
    walk_end: u64,
    regions: u64,
    region_count: u64,
    max_pages: u64,
    category_inverted: u64,
    category_mask: u64,
    category_anyof_mask: u64,
    return_mask: u64,
}

/// New memory, full of zeros, whose writes can be tracked.
pub struct TrackablePages(memmap2::MmapRaw);

impl TrackablePages {
    pub fn new(size: usize) -> Option<Self> {
        Some(Self(memmap2::MmapMut::map_anon(size).ok()?.into()))
    }

    pub fn start(&self) -> *mut u8 {
        self.0.as_mut_ptr()
    }
}

pub struct WriteTracking {
    faults: OwnedFd,
    pagemap: File,
    page: usize,
}

/// Whole pages whose writes the kernel tracks, until this is dropped.
pub struct TrackedPages {
    tracking: &'static WriteTracking,
    addresses: Range<usize>,
}

impl WriteTracking {
    /// `None` if the kernel or a sandbox refuses.
    pub fn new() -> Option<Self> {
        // SAFETY: the call takes no pointer.
        let made = unsafe {
            libc::syscall(libc::SYS_userfaultfd, libc::O_CLOEXEC | libc::O_NONBLOCK | USER_MODE_ONLY)
        };
        // SAFETY: the descriptor is new, and nothing else has it.
        let faults = (made >= 0).then(|| unsafe { OwnedFd::from_raw_fd(made as i32) })?;
        let mut api = [API, FEATURE_WP_UNPOPULATED | FEATURE_WP_ASYNC, 0];
        // SAFETY: the array is the structure that the request takes, and `sysconf` takes no pointer.
        let (agreed, page) = unsafe {
            (libc::ioctl(faults.as_raw_fd(), UFFDIO_API, &mut api), libc::sysconf(libc::_SC_PAGESIZE))
        };
        let pagemap = File::open("/proc/self/pagemap").ok().filter(|_| agreed == 0)?;
        // A copy has a number above the standard streams', which a program may have closed.
        Some(Self {
            faults: faults.try_clone().ok()?,
            pagemap: pagemap.try_clone().ok()?,
            page: page as usize,
        })
    }

    /// Tracks the pages that lie wholly in `addresses`, from now on. `None` unless that is seen to work.
    pub fn track(&'static self, addresses: Range<usize>) -> Option<TrackedPages> {
        let addresses = addresses.start.next_multiple_of(self.page)..addresses.end / self.page * self.page;
        let mut request = [addresses.start as u64, addresses.len() as u64, REGISTER_MODE_WP, 0];
        // SAFETY: the array is the structure that the request takes. The kernel resolves each fault by itself.
        let registered = unsafe { libc::ioctl(self.faults.as_raw_fd(), UFFDIO_REGISTER, &mut request) };
        let pages =
            (registered == 0).then(|| TrackedPages { tracking: self, addresses: addresses.clone() })?;
        // Reading a page enters it in the page tables, where the scan must then find it.
        let probes = [addresses.start, addresses.end - self.page];
        probes.into_iter().for_each(|page| drop(super::readable_bytes(page as _, 1)));
        has_seen(&pages.take_written(addresses)?, probes).then_some(pages)
    }
}

/// Whether the first scan found these pages. It takes any page that is not protected yet for a written one.
///
/// Some kernels register a graphics card's mappings, and then skip them in every scan and report success.
fn has_seen(first_scan: &[Range<usize>], pages: [usize; 2]) -> bool {
    pages.iter().all(|page| first_scan.iter().any(|written| written.contains(page)))
}

impl TrackedPages {
    pub fn addresses(&self) -> Range<usize> {
        self.addresses.clone()
    }

    /// The tracked pages that have some of `wanted`, and have been written since they were last taken.
    pub fn take_written(&self, wanted: Range<usize>) -> Option<Vec<Range<usize>>> {
        let page = self.tracking.page;
        let mut start = (wanted.start / page * page).max(self.addresses.start) as u64;
        let end = wanted.end.next_multiple_of(page).min(self.addresses.end) as u64;
        let (mut written, mut regions) = (Vec::new(), [[0_u64; 3]; 128]);
        while start < end {
            let mut scan = Scan {
                size: size_of::<Scan>() as u64,
                flags: SCAN_WP_MATCHING | SCAN_CHECK_WPASYNC,
                start,
                end,
                regions: regions.as_mut_ptr().expose_provenance() as u64,
                region_count: regions.len() as u64,
                category_mask: PAGE_IS_WRITTEN,
                return_mask: PAGE_IS_WRITTEN,
                ..Scan::default()
            };
            // SAFETY: the structure is the one that the request takes, and has room for as many regions as it says.
            let count = unsafe { libc::ioctl(self.tracking.pagemap.as_raw_fd(), PAGEMAP_SCAN, &mut scan) };
            let found = regions.get(..usize::try_from(count).ok()?).filter(|_| scan.walk_end > start)?;
            written.extend(found.iter().map(|region| region[0] as usize..region[1] as usize));
            start = scan.walk_end;
        }
        Some(written)
    }
}

impl Drop for TrackedPages {
    fn drop(&mut self) {
        let range = [self.addresses.start as u64, self.addresses.len() as u64];
        // SAFETY: the array is the structure that the request takes, and the request changes no page's contents.
        unsafe { libc::ioctl(self.tracking.faults.as_raw_fd(), UFFDIO_UNREGISTER, &range) };
    }
}
