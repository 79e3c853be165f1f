//! One allocation that the host can reach, and the changes in it that the trace still lacks.

use super::ranges::Ranges;
use super::{Mapping, shadow};
use crate::linux;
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
    mapping: Option<Mapping>,
    /// Imported host memory counts as mapped for all of its life.
    is_imported: bool,
    /// What replay's copy will hold once `unrecorded` is in the trace. Its pages cost nothing until they are written.
    shadow: Vec<u8>,
    unrecorded: Vec<Range<u64>>,
    /// The resources that are bound, by their start and id.
    resources: BTreeMap<(u64, Id), Bound>,
    /// All that the device has ever been able to write.
    written: Ranges,
    /// The bytes of each [`Part`]. `None` when that is out of date.
    parts: Option<[Ranges; 4]>,
}

struct Bound {
    bytes: Range<u64>,
    access: Access,
}

impl Allocation {
    pub fn new(id: Id, size: u64, imported: Option<Mapping>) -> Self {
        let (is_imported, mapping) = (imported.is_some(), imported);
        let (shadow, unrecorded, resources, written, parts) = Default::default();
        Self { id, size, mapping, is_imported, shadow, unrecorded, resources, written, parts }
    }

    /// Whether both the host and the device can write to it now.
    pub fn is_shared(&self) -> bool {
        self.mapping.is_some() && !self.written.is_empty()
    }

    pub fn bind(&mut self, resource: Id, range: Range<u64>, access: Access) {
        self.resources.insert((range.start, resource), Bound { bytes: range.clone(), access });
        if access.writes {
            self.written.add(range);
        }
        self.parts = None;
    }

    /// This looks at what the device left there, or the program could later restore the old bytes without that being seen.
    pub fn unbind(&mut self, resource: Id, start: u64) -> io::Result<()> {
        self.parts = None;
        match self.resources.remove(&(start, resource)) {
            Some(bound) if bound.access.writes && !self.is_imported => self.compare(bound.bytes),
            _ => Ok(()),
        }
    }

    /// This looks at what the device wrote while the memory was not mapped, for the same reason as `unbind`.
    pub fn map(&mut self, mapping: Mapping) -> io::Result<()> {
        if self.is_imported {
            return Ok(());
        }
        self.mapping = Some(mapping);
        self.find_changes(Part::Written, EVERYTHING)
    }

    pub fn unmap(&mut self) {
        self.mapping.take_if(|_| !self.is_imported);
    }

    fn compute_parts(&self) -> [Ranges; 4] {
        let of = |reads| -> Ranges {
            let all = self.resources.values().filter(|bound| bound.access.reads == reads);
            all.map(|bound| bound.bytes.clone()).collect()
        };
        let read = of(true);
        let useful = of(false).intersection(&read.complement()).complement();
        let (shared, written) = (read.intersection(&self.written), useful.intersection(&self.written));
        [read, shared, written, useful]
    }

    /// Looks for changes in the bytes that are both in `part` and in `within`.
    pub fn find_changes(&mut self, part: Part, within: Range<u64>) -> io::Result<()> {
        if self.mapping.is_none() {
            return Ok(());
        }
        let parts = self.parts.take().unwrap_or_else(|| self.compute_parts());
        let compared = parts[part as usize].within(within).try_for_each(|range| self.compare(range));
        self.parts = Some(parts);
        compared
    }

    fn compare(&mut self, range: Range<u64>) -> io::Result<()> {
        let Some(mapping) = &self.mapping else { return Ok(()) };
        let Range { start, end } = mapping.within(range.start..range.end.min(self.size));
        let length = end.saturating_sub(start) as usize;
        // A program that frees its own memory too early would otherwise crash only under capture.
        if length == 0 || (self.is_imported && !linux::is_mapped(mapping.address(start, length), length)) {
            return Ok(());
        }
        if self.shadow.is_empty() {
            self.shadow = shadow::zeroed(self.size as usize)?;
        }
        self.unrecorded.extend(shadow::update(
            &mut self.shadow[start as usize..end as usize],
            mapping,
            start,
        ));
        Ok(())
    }

    /// Whether some of the changes may be the device's.
    pub fn has_shared_changes(&self) -> bool {
        self.unrecorded.iter().any(|run| self.written.within(run.clone()).next().is_some())
    }

    /// Hands over the changes that have been found.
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
