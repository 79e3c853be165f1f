//! What is the same on each system.

use std::ffi::c_void;
use std::path::{Path, PathBuf};

/// No page is smaller.
pub(super) const SMALLEST_PAGE: usize = 4096;
/// Nothing is mapped below this. Such a pointer is a small number that was passed in place of its address.
pub const LOWEST_ADDRESS: usize = SMALLEST_PAGE;

/// What to do when the process exits, and in a child that it forks.
pub struct Handlers {
    pub at_exit: fn(),
    /// This must be async-signal-safe, and must see to it that the trace's file is never used or dropped again.
    #[cfg_attr(windows, expect(dead_code, reason = "nothing forks there"))]
    pub in_child: fn(),
}

/// The file that a module was loaded from.
#[derive(Default)]
pub struct ModuleFile {
    pub path: PathBuf,
    /// A path that leads to that very file now. `None` if it has been deleted or replaced.
    pub source: Option<PathBuf>,
}

/// On Windows these are UTF-8.
pub fn path_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// Fills `copy` through a function that the compiler can't see into, so a concurrent write gives old or new bytes.
///
/// # Safety
/// As many bytes are mapped at `start` as `copy` has.
pub unsafe fn copy_racing(start: *const u8, copy: &mut [u8]) {
    let memcpy: unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void =
        std::hint::black_box(libc::memcpy);
    // SAFETY: both sides have that many bytes, and `copy` is borrowed exclusively.
    unsafe { memcpy(copy.as_mut_ptr().cast(), start.cast(), copy.len()) };
}
