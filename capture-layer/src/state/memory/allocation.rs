//! One allocation that the host can reach, and the changes in it that the trace still lacks.

use super::comparing;
use super::mapping::{Look, Mapping};
use super::output::{Output, Writes};
use super::pages::{PAGE, Pages, by_page, whole_pages};
use super::ranges::Ranges;
use super::resources::{Access, Part, Resources};
use super::shadow::Shadow;
use crate::os::WriteTracking;
use pcreplay_calls::Id;
use std::ops::Range;

/// What kind of memory an allocation has.
#[derive(Clone, Copy)]
pub struct Kind {
    pub type_index: u32,
    pub is_coherent: bool,
    /// Whether it can be written through another mapping than the program's.
    pub is_external: bool,
    /// Whether it is for one resource alone.
    pub is_dedicated: bool,
    /// Whether the program is to get a [`Shadow`] of it.
    pub needs_shadow: bool,
}

pub struct Allocation {
    id: Id,
    pub size: u64,
    pub kind: Kind,
    /// What the program writes to: the driver's mapping, or the shadow.
    mapping: Option<Mapping>,
    pub shadow: Option<Shadow>,
    /// Imported host memory counts as mapped for all of its life.
    is_imported: bool,
    /// Whether no work can have touched it, and it has never been mapped.
    pub is_new: bool,
    pages: Pages,
    /// Bytes to record as they are once the device is idle, since it may be writing to them too.
    waiting: Vec<Range<u64>>,
    pub resources: Resources,
}

impl Allocation {
    pub fn new(id: Id, size: u64, kind: Kind, imported: Option<Mapping>) -> Self {
        let (is_imported, mapping, pages) = (imported.is_some(), imported, Pages::new(id));
        let (shadow, waiting, resources) =
            (kind.needs_shadow.then(Shadow::default), Vec::new(), Resources::default());
        Self { id, size, kind, mapping, shadow, is_imported, is_new: true, pages, waiting, resources }
    }

    fn is_mapped(&self) -> bool {
        self.shadow.as_ref().map_or(self.mapping.is_some(), |shadow| shadow.real.is_some())
    }

    /// Whether both the host and the device can write to the very same bytes now.
    pub fn is_shared(&self) -> bool {
        self.mapping.is_some() && self.shadow.is_none() && !self.resources.written.is_empty()
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Whether the program has a shadow that lacks some of the device's writes.
    pub fn is_stale(&self) -> bool {
        self.shadow.as_ref().is_some_and(|shadow| shadow.real.is_some() && !shadow.stale.is_empty())
    }

    pub fn bind(&mut self, resource: Id, bytes: Range<u64>, access: Access, output: &mut Output<'_>) {
        self.resources.add(resource, bytes.clone(), access);
        let Some(shadow) = &mut self.shadow else { return };
        if access.is_opaque() && !bytes.is_empty() {
            shadow.spoiled.remove(bytes.clone());
            // The program writes to none of the pages between these two.
            let edges = [bytes.start, bytes.end].into_iter().filter(|edge| edge % PAGE != 0);
            self.share(&edges.map(|edge| whole_pages(edge..edge + 1)).collect(), output);
        } else if access.has_reserved_bytes {
            self.share(&whole_pages(bytes).into(), output);
        } else if access.writes && access.is_indirect && access.is_storage {
            shadow.targets.add(whole_pages(bytes));
        }
    }

    /// This looks at what the device left there, or the program could later restore the old bytes without that being seen.
    pub fn unbind(&mut self, resource: Id, bytes: Range<u64>, access: Access, output: &mut Output<'_>) {
        self.resources.remove(resource, bytes.clone(), access);
        match (&mut self.shadow, &self.mapping) {
            (Some(shadow), _) if access.is_opaque() => {
                self.resources.outside_opaque(bytes).iter().for_each(|it| shadow.spoiled.add(it))
            }
            (None, Some(mapping)) if access.writes && !self.is_imported && !mapping.is_tracked() => {
                self.look_at(bytes.into(), Look::Quick, output)
            }
            _ => {}
        }
    }

    /// Takes the mapping that the program has. This looks at what the device wrote while the memory was not mapped, for the same
    /// reason as `unbind`.
    pub fn map(
        &mut self,
        mut mapping: Mapping,
        tracking: Option<&'static WriteTracking>,
        output: &mut Output<'_>,
    ) {
        if !self.is_imported {
            mapping.end_at(self.size);
            let is_first = std::mem::take(&mut self.is_new);
            tracking.filter(|_| !self.kind.is_external).inspect(|tracking| mapping.track(tracking, is_first));
            (self.mapping, self.shadow) = (Some(mapping), None);
            self.find_device_writes(Part::Written, output);
        }
    }

    /// The start of its shadow, which is made if need be. `None` if it is to have none.
    pub fn make_shadow(&mut self, tracking: Option<&'static WriteTracking>) -> Option<*mut u8> {
        let shadow = self.shadow.as_mut()?;
        if shadow.start().is_none() {
            let mapping = self.mapping.insert(shadow.make(self.size)?);
            tracking.inspect(|tracking| mapping.track(tracking, true));
            self.is_new = false;
        }
        shadow.start()
    }

    pub fn unmap(&mut self) {
        match &mut self.shadow {
            Some(shadow) => shadow.real = None,
            None => drop(self.mapping.take_if(|_| !self.is_imported)),
        }
    }

    /// Looks for changes in `part`, and in `others`.
    pub fn find_changes(&mut self, part: Part, others: &[Range<u64>], output: &mut Output<'_>) {
        if self.is_mapped() {
            let ranges =
                self.resources.part(part, 0..self.size).iter().chain(others.iter().cloned()).collect();
            self.look_at(ranges, Look::Thorough, output);
        }
    }

    /// Where the kernel tracks writes this isn't needed: it sees the program's next write, whatever that leaves there.
    pub fn find_device_writes(&mut self, part: Part, output: &mut Output<'_>) {
        if let Some(mapping) =
            self.mapping.as_ref().filter(|_| self.kind.is_coherent && self.shadow.is_none())
        {
            let ranges: Ranges = mapping
                .untracked()
                .iter()
                .flat_map(|bounds| self.resources.part(part, bounds).into_iter())
                .collect();
            if !ranges.is_empty() {
                self.look_at(ranges, Look::Quick, output);
            }
        }
    }

    /// Where memory isn't coherent, the host doesn't see what the device wrote. So what the program flushes there may be
    /// a change, though it looks like none.
    pub fn find_flushed(&mut self, flushed: Range<u64>, output: &mut Output<'_>) {
        let part = if self.kind.is_coherent { Part::Read } else { Part::Useful };
        let ranges = self.resources.part(part, flushed.start..flushed.end.min(self.size));
        if !self.kind.is_coherent && output.is_wanted {
            self.waiting.extend(ranges.intersection(&self.resources.written).iter());
        }
        self.look_at(ranges, Look::Quick, output);
    }

    fn look_at(&mut self, ranges: Ranges, look: Look, output: &mut Output<'_>) {
        let matters = self.is_mapped() && (output.is_wanted || self.shadow.is_some());
        let Some(mapping) = self.mapping.as_mut().filter(|_| matters) else { return };
        let (written, others) = mapping.take_suspects(&ranges, look, &|| output.may_be_pinned());
        let others = match comparing::helpers_for(&others) {
            0 => others,
            helpers => comparing::changed_pages(mapping, &self.pages, &others, helpers),
        };
        let spoiled = self.shadow.iter().flat_map(|shadow| ranges.intersection(&shadow.spoiled).into_iter());
        self.take_pages(
            written.iter().chain(others.iter()).chain(spoiled).collect(),
            &written,
            false,
            output,
        );
    }

    /// Passes on the changes in the pages of `suspects`, of which the kernel has seen some `written`.
    fn take_pages(
        &mut self,
        suspects: Ranges,
        written: &Ranges,
        will_be_shared: bool,
        output: &mut Output<'_>,
    ) {
        let (Some(mapping), mut writes) = (&self.mapping, Writes::new(self.id)) else { return };
        mapping.read_pages(&suspects, |offset, bytes| {
            let page = offset..offset + bytes.len() as u64;
            let changed = match &mut self.shadow {
                None if self.resources.written.overlaps(page.clone()) => {
                    let has_changed = written.overlaps(page.clone()) || !self.pages.has(offset, bytes);
                    return self.waiting.extend((self.kind.is_coherent && has_changed).then_some(page));
                }
                None => self.pages.update(output.copies, offset, bytes),
                Some(shadow) if shadow.shared.overlaps(page) => {
                    self.pages.set(offset, bytes);
                    shadow.send_changes(offset, bytes)
                }
                Some(shadow) => {
                    let changed = self.pages.update(output.copies, offset, bytes);
                    changed
                        .iter()
                        .for_each(|run| shadow.send(offset + run.start as u64, &bytes[run.clone()]));
                    will_be_shared.then(|| shadow.agree(offset, bytes));
                    changed
                }
            };
            self.shadow
                .iter_mut()
                .filter(|it| it.real.is_some())
                .for_each(|shadow| shadow.restore(offset, bytes));
            changed.into_iter().for_each(|run| writes.add(offset + run.start as u64, &bytes[run], output));
        });
        writes.flush(output);
    }

    /// Makes pages of a shadow shared ones.
    fn share(&mut self, pages: &Ranges, output: &mut Output<'_>) {
        let Some(new) = self.shadow.as_ref().map(|shadow| pages.without(&shadow.shared)) else { return };
        self.take_pages(new.clone(), &Ranges::default(), true, output);
        self.shadow.iter_mut().for_each(|shadow| new.iter().for_each(|pages| shadow.shared.add(pages)));
    }

    /// Prepares a shadow for work that may write to these bytes. The program's own changes there must have been found.
    pub fn expect_device_writes(&mut self, bytes: &[Range<u64>], output: &mut Output<'_>) {
        let pages: Ranges =
            bytes.iter().cloned().map(whole_pages).map(|it| it.start..it.end.min(self.size)).collect();
        self.share(&pages, output);
        let Some(shadow) = &mut self.shadow else { return };
        for range in pages.iter() {
            shadow.spoiled.remove(range.clone());
            shadow.stale.add(range);
        }
    }

    /// Takes stale pages of a shadow as the device has them.
    pub fn receive(&mut self, offset: u64, bytes: &[u8]) {
        self.shadow.iter_mut().for_each(|shadow| shadow.receive(offset, bytes, &mut self.pages));
    }

    /// Records what has been waiting for the device to be idle.
    pub fn record_waiting(&mut self, output: &mut Output<'_>) {
        let (runs, mut writes) = (Ranges::from_iter(self.waiting.drain(..)), Writes::new(self.id));
        let Some(mapping) = &self.mapping else { return };
        mapping.read_pages(&runs, |offset, page| {
            for run in runs.within(offset..offset + page.len() as u64).flat_map(by_page) {
                let bytes = &page[(run.start - offset) as usize..(run.end - offset) as usize];
                self.pages.set(run.start, bytes);
                writes.add(run.start, bytes, output);
            }
        });
        writes.flush(output);
    }
}
