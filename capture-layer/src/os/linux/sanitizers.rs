//! Keeps the layer out of the reports of the tools that check the program.
//!
//! ThreadSanitizer sees the layer's calls of `memcpy` and `free` but not its locks, and would report races. Valgrind's
//! Memcheck would report the padding in the program's structs, which the layer compares and writes like any other bytes.

use crate::arch::valgrind_request;
use std::ffi::{c_char, c_int};
use std::sync::OnceLock;

const CHANGE_ERROR_DISABLEMENT: u64 = 0x1801;
const MEMCHECK_MAKE_DEFINED: u64 = u32::from_be_bytes(*b"MC\0\x02") as u64;

type Annotation = unsafe extern "C" fn(file: *const c_char, line: c_int);

/// ThreadSanitizer's functions that begin and end a stretch whose accesses it ignores.
static IGNORE_ACCESSES: OnceLock<[Annotation; 2]> = OnceLock::new();

pub(super) fn prepare() {
    let [begin, end] = [c"AnnotateIgnoreWritesBegin", c"AnnotateIgnoreWritesEnd"].map(|name| {
        // SAFETY: the symbol is missing, which gives `None`, or is a function of this type.
        unsafe {
            std::mem::transmute::<*mut libc::c_void, Option<Annotation>>(libc::dlsym(
                libc::RTLD_DEFAULT,
                name.as_ptr(),
            ))
        }
    });
    begin.zip(end).map(|both| IGNORE_ACCESSES.set(both.into()));
}

/// Runs `work`, which must not panic, with the tools' reports turned off for this thread.
pub fn without_checker_reports<T>(work: impl FnOnce() -> T) -> T {
    let annotations = IGNORE_ACCESSES.get();
    // SAFETY: the functions take a file's name and a line, and only keep them for messages.
    let annotate = |index: usize| annotations.map(|both| unsafe { both[index](c"pcreplay".as_ptr(), 0) });
    valgrind_request([CHANGE_ERROR_DISABLEMENT, 1, 0, 0, 0, 0]);
    annotate(0);
    let result = work();
    annotate(1);
    valgrind_request([CHANGE_ERROR_DISABLEMENT, -1_i64 as u64, 0, 0, 0, 0]);
    result
}

/// Valgrind's other tools, like a real processor, ignore a request to Memcheck.
pub fn is_under_memcheck() -> bool {
    valgrind_request([MEMCHECK_MAKE_DEFINED, 0, 0, 0, 0, 0]) != 0
}
