//! One allocation that the host can reach, and the changes in it that the trace still lacks.

use super::ranges::Ranges;
use super::shadow;
use crate::{linux, raw};
use pcreplay_calls::{Bytes, Id, PIECE_BYTES, Record};
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

pub const EVERYTHING: Range<u64> = 0..u64::MAX;

/// What the device can do with a resource's bytes. For an image with optimal tiling it is nothing, since its
/// bytes mean nothing to the host.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub reads: bool,
    pub writes: bool,
}

/// Which bytes to compare with the shadow.
#[derive(Clone, Copy)]
pub enum Part {
    /// Those that the device can read. The rest can wait until they are bound or unmapped.
    Read,
    /// Those that it can read, and may have written.
    Shared,
    /// Those that it may have written, and that it can read now or after a later bind.
    Written,
    /// Those that it can read now or after a later bind.
    Useful,
}

pub struct Allocation {
    id: Id,
    size: u64,
    /// The bytes that are mapped, and the address of the first.
    mapping: Option<(Range<u64>, usize)>,
    /// Imported host memory counts as mapped for all of its life.
    is_imported: bool,
    /// What replay's copy will hold once `unrecorded` is in the trace. Its pages cost nothing until they are written.
    shadow: Vec<u8>,
    unrecorded: Vec<Range<u64>>,
    /// Each resource's end, by its start and id.
    resources: BTreeMap<(u64, Id), (u64, Access)>,
    /// All that the device has ever been able to write.
    written: Ranges,
    /// The bytes of each [`Part`]. `None` when that is out of date.
    parts: Option<[Ranges; 4]>,
}

impl Allocation {
    pub fn new(id: Id, size: u64, imported: Option<usize>) -> Self {
        let (mapping, is_imported) = (imported.map(|address| (0..size, address)), imported.is_some());
        let (shadow, unrecorded, resources, written, parts) = Default::default();
        Self { id, size, mapping, is_imported, shadow, unrecorded, resources, written, parts }
    }

    /// Whether both the host and the device can write to it now.
    pub fn is_shared(&self) -> bool {
        self.mapping.is_some() && !self.written.is_empty()
    }

    pub fn bind(&mut self, resource: Id, range: Range<u64>, access: Access) {
        self.resources.insert((range.start, resource), (range.end, access));
        if access.writes {
            self.written.add(range);
        }
        self.parts = None;
    }

    /// What the device left there must not pass for unchanged when the program reuses the bytes.
    pub fn unbind(&mut self, resource: Id, start: u64) -> io::Result<()> {
        self.parts = None;
        match self.resources.remove(&(start, resource)) {
            Some((end, access)) if access.writes && !self.is_imported => self.compare(start..end),
            _ => Ok(()),
        }
    }

    /// What the device wrote meanwhile must not pass for unchanged when the program undoes it.
    pub fn map(&mut self, range: Range<u64>, address: usize) -> io::Result<()> {
        if self.is_imported {
            return Ok(());
        }
        self.mapping = Some((range.start..range.end.min(self.size), address));
        self.notice(Part::Written, EVERYTHING)
    }

    pub fn unmap(&mut self) {
        self.mapping.take_if(|_| !self.is_imported);
    }

    fn work_out_parts(&self) -> [Ranges; 4] {
        let of = |reads| -> Ranges {
            let all = self.resources.iter().filter(|resource| resource.1.1.reads == reads);
            all.map(|(&(start, _), &(end, _))| start..end).collect()
        };
        let read = of(true);
        let useful = of(false).intersection(&read.complement()).complement();
        let (shared, written) = (read.intersection(&self.written), useful.intersection(&self.written));
        [read, shared, written, useful]
    }

    /// Looks for changes in what `part` has of `within`.
    pub fn notice(&mut self, part: Part, within: Range<u64>) -> io::Result<()> {
        if self.mapping.is_none() {
            return Ok(());
        }
        let parts = self.parts.take().unwrap_or_else(|| self.work_out_parts());
        let compared = parts[part as usize].within(within).try_for_each(|range| self.compare(range));
        self.parts = Some(parts);
        compared
    }

    fn compare(&mut self, range: Range<u64>) -> io::Result<()> {
        let Some((mapped, address)) = &self.mapping else { return Ok(()) };
        let (start, end) = (range.start.max(mapped.start), range.end.min(mapped.end));
        if start >= end {
            return Ok(());
        }
        let (address, length) = (address + (start - mapped.start) as usize, (end - start) as usize);
        // A program that frees its own memory too early would otherwise crash only under capture.
        if self.is_imported && !linux::is_mapped(address, length) {
            return Ok(());
        }
        if self.shadow.is_empty() {
            self.shadow = shadow::zeroed(self.size as usize)?;
        }
        // SAFETY: the bytes are mapped, and unmapping needs this allocation, which is borrowed.
        let now = unsafe { raw::slice(address as *const u8, length) };
        let runs = shadow::catch_up(&mut self.shadow[start as usize..end as usize], now);
        self.unrecorded.extend(runs.iter().map(|run| start + run.start as u64..start + run.end as u64));
        Ok(())
    }

    /// Whether some of the changes may be the device's.
    pub fn has_shared_changes(&self) -> bool {
        self.unrecorded.iter().any(|run| self.written.within(run.clone()).next().is_some())
    }

    /// Hands over the changes that have been noticed.
    pub fn record(&mut self, mut add: impl FnMut(&Record<'_>) -> io::Result<()>) -> io::Result<()> {
        let runs: Ranges = self.unrecorded.drain(..).collect();
        for run in runs.within(EVERYTHING) {
            let pieces = self.shadow[run.start as usize..run.end as usize].chunks(PIECE_BYTES);
            for (offset, bytes) in run.step_by(PIECE_BYTES).zip(pieces) {
                add(&Record::Write { memory: self.id, offset, bytes: Bytes(bytes) })?;
            }
        }
        Ok(())
    }

    pub fn has_changes(&self) -> bool {
        !self.unrecorded.is_empty()
    }
}
