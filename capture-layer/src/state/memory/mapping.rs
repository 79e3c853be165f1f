//! Reads mapped memory, which other threads and the device may be writing at the same time.

use super::pages::{PAGE, by_page, whole_pages};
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
    /// What is to track it from the first look on.
    to_track: Option<&'static WriteTracking>,
    /// Tracked bytes that may have been written before tracking began.
    unseen: Ranges,
    /// Tracked bytes that were written lately. A page that was pinned then may have got its data only after it was read.
    recent: Ranges,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Look {
    /// No work starts after it, so what arrives late in pinned pages can wait.
    Quick,
    Thorough,
}

impl Mapping {
    /// # Safety
    /// `address` is where the `bytes` of an allocation are mapped, as far as the allocation reaches.
    /// They are mapped whenever they are read through the result.
    pub unsafe fn new(address: *const u8, bytes: Range<u64>) -> Self {
        let (tracked, to_track, unseen, recent) = Default::default();
        Self { bytes, address: address.expose_provenance(), tracked, to_track, unseen, recent }
    }

    pub fn bytes(&self) -> Range<u64> {
        self.bytes.clone()
    }

    pub fn end_at(&mut self, size: u64) {
        self.bytes.end = self.bytes.end.min(size).max(self.bytes.start);
    }

    /// Has the kernel track writes, if it will. Pages can have only one `userfaultfd`, so for an allocation's first mapping
    /// that starts at the first look. A program that registers them with its own right after mapping then comes first.
    pub fn track(&mut self, tracking: &'static WriteTracking, is_first: bool) {
        match Some(tracking).filter(|_| self.bytes.end - self.bytes.start >= LEAST_TRACKED) {
            later if is_first => self.to_track = later,
            now => self.tracked = now.and_then(|tracking| tracking.track(self.addresses(self.bytes()))),
        }
    }

    pub fn is_tracked(&self) -> bool {
        self.tracked.is_some() || self.to_track.is_some()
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
        if self.to_track.is_some() {
            return Ranges::default();
        }
        let tracked = self
            .tracked
            .as_ref()
            .map_or(self.bytes.end..self.bytes.end, |pages| self.offsets(pages.addresses()));
        [self.bytes.start..tracked.start, tracked.end..self.bytes.end].into_iter().collect()
    }

    /// What may have changed around `ranges`: the bytes that the kernel has seen written, and others that have to be compared.
    pub fn take_suspects(
        &mut self,
        ranges: &Ranges,
        look: Look,
        may_be_pinned: &dyn Fn() -> bool,
    ) -> (Ranges, Ranges) {
        if let Some(tracking) = self.to_track.take() {
            self.tracked = tracking.track(self.addresses(self.bytes()));
            self.unseen = self.tracked.iter().map(|pages| self.offsets(pages.addresses())).collect();
        }
        let (ranges, mut written) = (ranges.iter().map(whole_pages).collect::<Ranges>(), Vec::new());
        // Merge nearby ranges to save ioctls.
        for range in ranges.with_gaps_up_to(1 << 20).within(self.bytes()) {
            let Some(pages) = &self.tracked else { break };
            match pages.take_written(self.addresses(range)) {
                Some(found) => written.extend(found.into_iter().map(|addresses| self.offsets(addresses))),
                // What the kernel knew is lost.
                None => (self.tracked, written) = (None, vec![self.bytes()]),
            }
        }
        let (written, unseen) = (Ranges::from_iter(written), ranges.intersection(&self.unseen));
        let recent =
            if look == Look::Thorough { ranges.intersection(&self.recent) } else { Ranges::default() };
        if !recent.is_empty() && !may_be_pinned() {
            self.recent = self.recent.without(&recent);
        }
        unseen.iter().for_each(|range| self.unseen.remove(range));
        written.iter().chain(unseen.iter()).for_each(|range| self.recent.add(range));
        (written, [unseen, recent, ranges.intersection(&self.untracked())].into_iter().flatten().collect())
    }

    /// Shows `visit` what is mapped of each page of `ranges`, with its offset. Another thread may be writing, so each is read once.
    pub fn read_pages(&self, ranges: &Ranges, mut visit: impl FnMut(u64, &[u8])) {
        let whole: Ranges = ranges.iter().map(whole_pages).collect();
        let pages: Vec<_> = whole.within(self.bytes()).flat_map(by_page).collect();
        let addresses: Vec<_> = pages.iter().map(|page| self.addresses(page.clone()).start).collect();
        // The program may have protected some, or have freed its own memory too early. It would then crash only under capture.
        let (mut protected, mut copy) =
            (os::unreadable(&addresses).into_iter().peekable(), [0; PAGE as usize]);
        for (index, page) in pages.into_iter().enumerate() {
            let copy = &mut copy[..(page.end - page.start) as usize];
            if protected.next_if_eq(&index).is_none() {
                visit(page.start, self.read(page.start, copy));
            } else if os::read_protected(addresses[index], copy).is_ok() {
                visit(page.start, copy);
            }
        }
    }

    /// For a mapping that only the layer has.
    pub fn write(&self, offset: u64, bytes: &[u8]) {
        let start =
            std::ptr::with_exposed_provenance_mut(self.addresses(offset..offset + bytes.len() as u64).start);
        // SAFETY: `addresses` has checked that as many bytes are mapped, and nothing has a reference to them.
        unsafe { std::ptr::copy_nonoverlapping(bytes.as_ptr(), start, bytes.len()) };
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
