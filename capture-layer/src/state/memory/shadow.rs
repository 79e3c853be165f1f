//! Ordinary memory that the program gets in place of a mapping of uncached memory, which is far too slow to read.
//!
//! The layer finds the program's changes in the shadow, and copies them to the device's memory. It brings the device's own
//! writes back the other way.

use super::Mapping;
use super::pages::{PAGE, Pages, ZEROS, by_page, differences};
use super::ranges::Ranges;
use crate::os::{self, TrackablePages};
use std::collections::HashMap;
use std::ops::Range;

#[derive(Default)]
pub struct Shadow {
    /// It is made at the first mapping, and lasts until the allocation is freed.
    memory: Option<TrackablePages>,
    /// The driver's mapping of the whole allocation, while the program has it mapped.
    pub real: Option<Mapping>,
    /// The pages that the device may write to as well. Only the very bytes that the program has changed may be copied to those.
    pub shared: Ranges,
    /// What the shadow and the device's memory last agreed on in each of them, unless that is zeros.
    agreed: HashMap<u64, Box<[u8; PAGE as usize]>>,
    /// What the device may have written, and the shadow lacks.
    pub stale: Ranges,
    /// What an opaque image has left in the device's memory. It gets the shadow's bytes even where those haven't changed.
    pub spoiled: Ranges,
    /// What shaders could store to, through descriptors and through addresses.
    pub storable: [Ranges; 2],
    /// Linear images that work can write without naming them.
    pub targets: Ranges,
}

impl Shadow {
    /// Makes its memory. The result may be read for as long as the shadow lives.
    pub fn make(&mut self, size: u64) -> Option<Mapping> {
        let memory = self.memory.insert(TrackablePages::new(size.try_into().ok()?)?);
        // SAFETY: the memory has that size, and the allocation drops the result no later than the shadow.
        Some(unsafe { Mapping::new(memory.start(), 0..size) })
    }

    /// The address that the program gets for offset 0. `None` until it is made.
    pub fn start(&self) -> Option<*mut u8> {
        self.memory.as_ref().map(TrackablePages::start)
    }

    pub fn agree(&mut self, offset: u64, bytes: &[u8]) {
        if self.agreed.contains_key(&offset) || *bytes != ZEROS[..bytes.len()] {
            self.agreed.entry(offset).or_insert_with(|| Box::new(ZEROS))[..bytes.len()]
                .copy_from_slice(bytes);
        }
    }

    fn agreed(&self, offset: u64) -> &[u8] {
        self.agreed.get(&offset).map_or(&ZEROS, |page| &page[..])
    }

    /// Takes a shared page as the program has it now, and copies its changes to the device. It returns the words that hold them.
    pub fn send_changes(&mut self, offset: u64, bytes: &[u8]) -> Vec<Range<usize>> {
        let words = differences::<4>(self.agreed(offset), bytes);
        for run in words.iter().flat_map(|words| self.changed_bytes(offset, bytes, words.clone())) {
            self.send(offset + run.start as u64, &bytes[run]);
        }
        self.agree(offset, bytes);
        words
    }

    fn changed_bytes(
        &self,
        offset: u64,
        page: &[u8],
        within: Range<usize>,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let runs = differences::<1>(&self.agreed(offset)[within.clone()], &page[within.clone()]);
        runs.into_iter().map(move |run| within.start + run.start..within.start + run.end)
    }

    pub fn send(&self, offset: u64, bytes: &[u8]) {
        self.real.iter().for_each(|real| real.write(offset, bytes));
    }

    /// Copies what was spoiled of a page.
    pub fn restore(&mut self, offset: u64, bytes: &[u8]) {
        let page = offset..offset + bytes.len() as u64;
        for run in self.spoiled.within(page.clone()) {
            self.send(run.start, &bytes[(run.start - offset) as usize..(run.end - offset) as usize]);
        }
        self.spoiled.remove(page);
    }

    /// Takes whole shared pages as the device has them. Only the bytes that it has changed reach the shadow, since the
    /// program may be writing to the others.
    pub fn receive(&mut self, start: u64, all: &[u8], pages: &mut Pages) {
        let Some(memory) = self.start() else { return };
        for page in by_page(start..start + all.len() as u64) {
            let bytes = &all[(page.start - start) as usize..(page.end - start) as usize];
            if self.agreed(page.start)[..bytes.len()] != *bytes {
                let runs: Vec<_> = self.changed_bytes(page.start, bytes, 0..bytes.len()).collect();
                // SAFETY: the page lies in the shadow, which is private memory that is only ever reached through pointers.
                unsafe { os::write_runs(memory.expose_provenance() + page.start as usize, bytes, &runs) };
                self.agree(page.start, bytes);
                pages.set(page.start, bytes);
            }
        }
    }
}
