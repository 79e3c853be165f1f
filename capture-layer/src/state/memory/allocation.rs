//! One allocation that the host can reach, and the changes in it that the trace still lacks.

use super::Mapping;
use super::comparing;
use super::pages::{Copies, PAGE, Pages, by_page, whole_pages};
use super::ranges::Ranges;
use crate::os;
use pcreplay_calls::{Bytes, Id, PIECE_BYTES, Record};
use std::collections::BTreeMap;
use std::ops::Range;

/// What the device can do with a resource's bytes. For an image with optimal tiling it is nothing, since its
/// bytes mean nothing to the host.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub reads: bool,
    pub writes: bool,
    /// Whether work can read it though none of its commands names it, as through a descriptor or an address.
    pub is_indirect: bool,
}

/// Which bytes to look at.
#[derive(Clone, Copy)]
pub enum Part {
    /// Those that the device can read. The rest can wait until they are bound or unmapped.
    Read,
    /// Those that any submit can read.
    Indirect,
    /// Those that it can read, and may have written.
    Shared,
    /// Those that it may have written, and that it can read now or after a later bind.
    Written,
    /// Those that it can read now or after a later bind.
    Useful,
}

/// Where changes go.
pub struct Output<'a> {
    pub copies: &'a mut Copies,
    pub record: &'a mut dyn FnMut(&Record<'_>),
}

/// What kind of memory an allocation has.
#[derive(Clone, Copy)]
pub struct Kind {
    pub is_coherent: bool,
    /// Whether it can be written through another mapping than the program's.
    pub is_external: bool,
}

pub struct Allocation {
    id: Id,
    pub size: u64,
    kind: Kind,
    mapping: Option<Mapping>,
    /// Imported host memory counts as mapped for all of its life.
    is_imported: bool,
    pages: Pages,
    /// Bytes to record as they are once the device is idle, since it may be writing to them too.
    waiting: Vec<Range<u64>>,
    /// The resources that are bound, by their start and id.
    resources: BTreeMap<(u64, Id), Bound>,
    /// All that the device has ever been able to write.
    written: Ranges,
    /// The bytes of each [`Part`]. `None` when that is out of date.
    parts: Option<[Ranges; 5]>,
}

struct Bound {
    bytes: Range<u64>,
    access: Access,
}

impl Allocation {
    pub fn new(id: Id, size: u64, kind: Kind, imported: Option<Mapping>) -> Self {
        let (is_imported, mapping, pages) = (imported.is_some(), imported, Pages::new(id));
        let (waiting, resources, written, parts) = Default::default();
        Self { id, size, kind, mapping, is_imported, pages, waiting, resources, written, parts }
    }

    /// Whether both the host and the device can write to it now.
    pub fn is_shared(&self) -> bool {
        self.mapping.is_some() && !self.written.is_empty()
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn bind(&mut self, resource: Id, range: Range<u64>, access: Access) {
        self.resources.insert((range.start, resource), Bound { bytes: range.clone(), access });
        if access.writes {
            self.written.add(range);
        }
        self.parts = None;
    }

    pub fn make_indirect(&mut self, resource: Id, start: u64) {
        self.resources.entry((start, resource)).and_modify(|bound| bound.access.is_indirect = true);
        self.parts = None;
    }

    /// This looks at what the device left there, or the program could later restore the old bytes without that being seen.
    pub fn unbind(&mut self, resource: Id, start: u64, output: &mut Output<'_>) {
        self.parts = None;
        let bound = self.resources.remove(&(start, resource));
        if let Some(bound) =
            bound.filter(|bound| bound.access.writes && !self.is_imported && !self.is_tracked())
        {
            self.look_at([bound.bytes].into_iter().collect(), output);
        }
    }

    /// This looks at what the device wrote while the memory was not mapped, for the same reason as `unbind`.
    pub fn map(
        &mut self,
        mut mapping: Mapping,
        tracking: Option<&'static os::WriteTracking>,
        output: &mut Output<'_>,
    ) {
        if !self.is_imported {
            mapping.end_at(self.size);
            tracking.filter(|_| !self.kind.is_external).inspect(|tracking| mapping.track(tracking));
            self.mapping = Some(mapping);
            self.find_device_writes(Part::Written, output);
        }
    }

    pub fn unmap(&mut self) {
        self.mapping.take_if(|_| !self.is_imported);
    }

    fn is_tracked(&self) -> bool {
        self.mapping.as_ref().is_some_and(Mapping::is_tracked)
    }

    fn part(&mut self, part: Part) -> &Ranges {
        let parts = self.parts.get_or_insert_with(|| {
            let of = |is_meant: fn(Access) -> bool| -> Ranges {
                self.resources
                    .values()
                    .filter(|bound| is_meant(bound.access))
                    .map(|bound| bound.bytes.clone())
                    .collect()
            };
            let (read, indirect) = (of(|it| it.reads), of(|it| it.reads && it.is_indirect));
            let useful = of(|it| !it.reads).intersection(&read.complement()).complement();
            let (shared, written) = (read.intersection(&self.written), useful.intersection(&self.written));
            [read, indirect, shared, written, useful]
        });
        &parts[part as usize]
    }

    /// Looks for changes in `part`, and in `others`.
    pub fn find_changes(&mut self, part: Part, others: &[Range<u64>], output: &mut Output<'_>) {
        if self.mapping.is_some() {
            let ranges = self.part(part).iter().chain(others.iter().cloned()).collect();
            self.look_at(ranges, output);
        }
    }

    /// Where the kernel tracks writes this isn't needed: it sees the program's next write, whatever that leaves there.
    pub fn find_device_writes(&mut self, part: Part, output: &mut Output<'_>) {
        if let Some(mapping) = self.mapping.as_ref().filter(|_| self.kind.is_coherent) {
            let untracked = mapping.untracked();
            let ranges = self.part(part).intersection(&untracked);
            self.look_at(ranges, output);
        }
    }

    /// Where memory isn't coherent, the host doesn't see what the device wrote. So what the program flushes there may be
    /// a change, though it looks like none.
    pub fn find_flushed(&mut self, flushed: Range<u64>, output: &mut Output<'_>) {
        let part = if self.kind.is_coherent { Part::Read } else { Part::Useful };
        let ranges: Ranges = self.part(part).within(flushed).collect();
        if !self.kind.is_coherent {
            let shared: Ranges = self.written.iter().map(whole_pages).collect();
            self.waiting.extend(ranges.intersection(&shared).iter());
        }
        self.look_at(ranges, output);
    }

    fn look_at(&mut self, ranges: Ranges, output: &mut Output<'_>) {
        let Some(mapping) = &mut self.mapping else { return };
        let (written, untracked) = mapping.take_suspects(&ranges);
        let mut snapshot = [0; PAGE as usize];
        let mut writes = Writes::new(self.id);
        let readable = |ranges: &Ranges| {
            readable_runs(mapping, self.is_imported, &ranges.iter().map(whole_pages).collect())
        };
        let compared = match comparing::helpers_for(&untracked) {
            0 => untracked,
            helpers => comparing::changed_pages(mapping, &self.pages, &readable(&untracked), helpers),
        };
        for run in readable(&written.iter().chain(compared.iter()).collect()) {
            for page in by_page(run) {
                let is_shared = self.written.overlaps(whole_pages(page.clone()));
                // Another thread may be writing, so a page is read once.
                let bytes = &mut snapshot[..(page.end - page.start) as usize];
                if !is_shared {
                    mapping.read(page.start, bytes);
                    for changed in self.pages.update(output.copies, page.start, bytes) {
                        writes.add(page.start + changed.start as u64, &bytes[changed], output);
                    }
                } else if self.kind.is_coherent
                    && (written.overlaps(page.clone())
                        || !self.pages.has(page.start, mapping.read(page.start, bytes)))
                {
                    self.waiting.push(page);
                }
            }
        }
        writes.flush(output);
    }

    /// Records what has been waiting for the device to be idle.
    pub fn record_waiting(&mut self, output: &mut Output<'_>) {
        let Some(mapping) = &self.mapping else { return };
        let (mut snapshot, mut writes) = ([0; PAGE as usize], Writes::new(self.id));
        let runs: Ranges = self.waiting.drain(..).collect();
        for page in readable_runs(mapping, self.is_imported, &runs).into_iter().flat_map(by_page) {
            let bytes = mapping.read(page.start, &mut snapshot[..(page.end - page.start) as usize]);
            self.pages.set(page.start, bytes);
            writes.add(page.start, bytes, output);
        }
        writes.flush(output);
    }
}

/// The parts of `ranges` that are mapped.
fn readable_runs(mapping: &Mapping, is_imported: bool, ranges: &Ranges) -> Vec<Range<u64>> {
    // A program that frees its own memory too early would otherwise crash only under capture.
    ranges
        .within(mapping.bytes())
        .filter(|run| !is_imported || mapping.is_still_mapped(run.clone()))
        .collect()
}

/// Joins changes that follow one another into one record.
struct Writes {
    memory: Id,
    offset: u64,
    bytes: Vec<u8>,
}

impl Writes {
    fn new(memory: Id) -> Self {
        Self { memory, offset: 0, bytes: Vec::new() }
    }

    fn add(&mut self, offset: u64, bytes: &[u8], output: &mut Output<'_>) {
        if self.offset + self.bytes.len() as u64 != offset || self.bytes.len() + bytes.len() > PIECE_BYTES {
            self.flush(output);
            self.offset = offset;
        }
        self.bytes.extend_from_slice(bytes);
    }

    fn flush(&mut self, output: &mut Output<'_>) {
        if !self.bytes.is_empty() {
            (output.record)(&Record::Write {
                memory: self.memory,
                offset: self.offset,
                bytes: Bytes(&self.bytes),
            });
            self.bytes.clear();
        }
    }
}
