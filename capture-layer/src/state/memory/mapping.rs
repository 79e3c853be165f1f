//! Reads mapped memory, which other threads and the device may be writing at the same time.

use super::ranges::Ranges;
use crate::arch;
use crate::os::{self, TrackedPages, WriteTracking};
use std::ops::Range;

/// For less than this, asking the kernel takes about as long as comparing.
const LEAST_TRACKED: u64 = 64 << 10;

/// A mapped part of an allocation.
///
/// A Rust reference promises that its bytes don't change, so none is ever made to these. They are read by code that the
/// compiler can't see through. A read that races gives old or new bytes.
pub struct Mapping {
    /// The offsets in the allocation that are mapped.
    bytes: Range<u64>,
    /// The address of the first of them.
    address: usize,
    tracked: Option<TrackedPages>,
}

impl Mapping {
    /// # Safety
    /// `address` is where the `bytes` of an allocation are mapped, as far as the allocation reaches.
    /// They are mapped whenever they are read through the result.
    pub unsafe fn new(address: *const u8, bytes: Range<u64>) -> Self {
        Self { bytes, address: address.expose_provenance(), tracked: None }
    }

    pub fn bytes(&self) -> Range<u64> {
        self.bytes.clone()
    }

    pub fn end_at(&mut self, size: u64) {
        self.bytes.end = self.bytes.end.min(size).max(self.bytes.start);
    }

    /// Has the kernel track writes from now on, if it will.
    pub fn track(&mut self, tracking: &'static WriteTracking) {
        if self.bytes.end - self.bytes.start >= LEAST_TRACKED {
            self.tracked = tracking.track(self.addresses(self.bytes()));
        }
    }

    pub fn is_tracked(&self) -> bool {
        self.tracked.is_some()
    }

    /// Those of `bytes`, which must be mapped.
    fn addresses(&self, bytes: Range<u64>) -> Range<usize> {
        assert!(self.bytes.start <= bytes.start && bytes.start <= bytes.end && bytes.end <= self.bytes.end);
        self.address + (bytes.start - self.bytes.start) as usize
            ..self.address + (bytes.end - self.bytes.start) as usize
    }

    fn offsets(&self, addresses: Range<usize>) -> Range<u64> {
        self.bytes.start + (addresses.start - self.address) as u64
            ..self.bytes.start + (addresses.end - self.address) as u64
    }

    /// The mapped bytes whose writes the kernel doesn't tell of. It tracks no page that other data shares.
    pub fn untracked(&self) -> Ranges {
        let tracked = self
            .tracked
            .as_ref()
            .map_or(self.bytes.end..self.bytes.end, |pages| self.offsets(pages.addresses()));
        [self.bytes.start..tracked.start, tracked.end..self.bytes.end].into_iter().collect()
    }

    /// What may have changed around `ranges`: the bytes that the kernel has seen written, and those that it doesn't track.
    pub fn take_suspects(&mut self, ranges: &Ranges) -> (Ranges, Ranges) {
        let mut written = Vec::new();
        // Merge nearby ranges to save ioctls.
        for range in ranges.with_gaps_up_to(1 << 20).within(self.bytes()) {
            let Some(pages) = &self.tracked else { break };
            match pages.take_written(self.addresses(range)) {
                Some(found) => written.extend(found.into_iter().map(|addresses| self.offsets(addresses))),
                // What the kernel knew is lost.
                None => (self.tracked, written) = (None, vec![self.bytes()]),
            }
        }
        (written.into_iter().collect(), ranges.intersection(&self.untracked()))
    }

    pub fn is_still_mapped(&self, bytes: Range<u64>) -> bool {
        let addresses = self.addresses(bytes);
        os::is_mapped(addresses.start, addresses.len())
    }

    /// Fills `copy` with the bytes at `offset`, and returns it.
    pub fn read<'a>(&self, offset: u64, copy: &'a mut [u8]) -> &'a [u8] {
        let start =
            std::ptr::with_exposed_provenance::<u8>(self.addresses(offset..offset + copy.len() as u64).start);
        // SAFETY: `addresses` has checked that as many bytes are mapped as `copy` has.
        unsafe {
            let done = arch::copy_streaming(start, copy);
            os::copy_racing(start.add(done), &mut copy[done..]);
        }
        copy
    }
}
