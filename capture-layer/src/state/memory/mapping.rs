//! Reads mapped memory, which other threads and the device may be writing at the same time.

use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::ops::Range;

/// A mapped part of an allocation.
///
/// A Rust reference promises that its bytes don't change, so none is ever made to these. The C library reads them,
/// through function pointers that the compiler can't see through. A read that races gives old or new bytes.
pub struct Mapping {
    /// The offsets in the allocation that are mapped.
    bytes: Range<u64>,
    /// The address of the first of them.
    address: usize,
}

impl Mapping {
    /// # Safety
    /// `address` is where the `bytes` of an allocation are mapped, as far as the allocation reaches.
    /// They are mapped whenever they are read through the result.
    pub unsafe fn new(address: *const u8, bytes: Range<u64>) -> Self {
        Self { bytes, address: address.expose_provenance() }
    }

    /// The part of `bytes` that is mapped.
    pub fn within(&self, bytes: Range<u64>) -> Range<u64> {
        bytes.start.max(self.bytes.start)..bytes.end.min(self.bytes.end)
    }

    /// The address of the `length` bytes at `offset`, which must be mapped.
    pub fn address(&self, offset: u64, length: usize) -> usize {
        assert!(self.bytes.start <= offset && offset + length as u64 <= self.bytes.end);
        self.address + (offset - self.bytes.start) as usize
    }

    /// Whether the bytes at `offset` are the same as `copy`.
    pub fn equals(&self, offset: u64, copy: &[u8]) -> bool {
        let start = std::ptr::with_exposed_provenance(self.address(offset, copy.len()));
        let compare: unsafe extern "C" fn(*const c_void, *const c_void, usize) -> c_int =
            black_box(libc::memcmp);
        // SAFETY: `address` has checked that as many bytes are mapped as `copy` has.
        unsafe { compare(start, copy.as_ptr().cast(), copy.len()) == 0 }
    }

    /// Fills `copy` with the bytes at `offset`.
    pub fn read(&self, offset: u64, copy: &mut [u8]) {
        let start = std::ptr::with_exposed_provenance(self.address(offset, copy.len()));
        let read: unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void =
            black_box(libc::memcpy);
        // SAFETY: `address` has checked that as many bytes are mapped as `copy` has, and `copy` is the layer's own.
        unsafe { read(copy.as_mut_ptr().cast(), start, copy.len()) };
    }
}
