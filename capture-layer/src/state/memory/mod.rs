//! Follows the memory that the host can reach, and records what the program writes there.

mod allocation;
mod clearing;
mod comparing;
mod in_flight;
mod mapping;
mod pages;
mod ranges;

pub use allocation::{Access, Allocation, Kind};
pub use clearing::clear;
pub use in_flight::InFlight;
pub use mapping::Mapping;

use crate::trace::Session;
use allocation::{Output, Part};
use pages::Copies;
use pcreplay_calls::{Batch, Id, Record, vk};
use pcreplay_formats::DeviceId;
use std::collections::HashMap;
use std::ops::Range;

/// One device's allocations that the host can reach.
pub struct Memories {
    session: &'static Session,
    device: DeviceId,
    all: HashMap<vk::DeviceMemory, Allocation>,
    /// Where each resource in them lies.
    places: HashMap<Id, Place>,
    /// The buffers among those that each command buffer names, with its secondaries.
    named: HashMap<Id, Vec<Id>>,
    copies: Copies,
    /// Whether the host and the device have ever both been able to write to one allocation.
    pub has_shared: bool,
    pub in_flight: InFlight,
}

struct Place {
    memory: vk::DeviceMemory,
    bytes: Range<u64>,
    access: Access,
}

impl Memories {
    pub fn new(session: &'static Session, device: DeviceId, in_flight: InFlight) -> Self {
        let (all, places, named, copies) = Default::default();
        Self { session, device, all, places, named, copies, has_shared: false, in_flight }
    }

    pub fn add(&mut self, memory: vk::DeviceMemory, allocation: Allocation) {
        self.copies.reachable_bytes += allocation.size;
        self.all.insert(memory, allocation);
    }

    pub fn remove(&mut self, memory: vk::DeviceMemory) {
        self.copies.reachable_bytes -= self.all.remove(&memory).map_or(0, |allocation| allocation.size);
    }

    /// Runs `work` on one allocation if the host can reach it, or with `None` on all.
    fn each(
        &mut self,
        only: Option<vk::DeviceMemory>,
        mut work: impl FnMut(vk::DeviceMemory, &mut Allocation, &mut Output<'_>),
    ) {
        let record =
            &mut |write: &Record<'_>| _ = self.session.with(|trace| trace.record(self.device, write));
        let mut output = Output { copies: &mut self.copies, record };
        let mut visit = |memory, allocation: &mut Allocation| {
            work(memory, allocation, &mut output);
            self.has_shared |= allocation.is_shared();
        };
        match only {
            Some(memory) => {
                self.all.get_mut(&memory).into_iter().for_each(|allocation| visit(memory, allocation))
            }
            None => self.all.iter_mut().for_each(|(&memory, allocation)| visit(memory, allocation)),
        }
    }

    pub fn bind(&mut self, resource: Id, memory: vk::DeviceMemory, bytes: Range<u64>, access: Access) {
        self.each(Some(memory), |_, allocation, _| allocation.bind(resource, bytes.clone(), access));
        self.places
            .extend(self.all.contains_key(&memory).then_some((resource, Place { memory, bytes, access })));
    }

    pub fn unbind(&mut self, resource: Id) {
        if let Some(place) = self.places.remove(&resource) {
            self.each(Some(place.memory), |_, allocation, output| {
                allocation.unbind(resource, place.bytes.start, output)
            });
        }
    }

    /// Notes that any later submit may read a buffer.
    pub fn make_indirect(&mut self, buffer: Id) {
        if let Some(place) = self.places.get_mut(&buffer).filter(|place| !place.access.is_indirect) {
            place.access.is_indirect = true;
            self.all
                .entry(place.memory)
                .and_modify(|allocation| allocation.make_indirect(buffer, place.bytes.start));
        }
    }

    /// Takes the buffers and secondaries that a command buffer's new recording names.
    pub fn name(&mut self, command_buffer: Id, ids: &[Id]) {
        let all =
            ids.iter().flat_map(|id| self.named.get(id).map_or(std::slice::from_ref(id), |inner| inner));
        let mut buffers: Vec<Id> = all.copied().filter(|id| self.places.contains_key(id)).collect();
        buffers.sort_unstable();
        buffers.dedup();
        if buffers.is_empty() {
            self.named.remove(&command_buffer)
        } else {
            self.named.insert(command_buffer, buffers)
        };
    }

    pub fn map(&mut self, memory: vk::DeviceMemory, mapping: Mapping) {
        let (mut mapping, tracking) = (Some(mapping), self.session.write_tracking.as_ref());
        self.each(Some(memory), |_, allocation, output| {
            mapping.take().into_iter().for_each(|it| allocation.map(it, tracking, output))
        });
    }

    pub fn unmap(&mut self, memory: vk::DeviceMemory) {
        self.each(Some(memory), |_, allocation, output| allocation.find_changes(Part::Useful, &[], output));
        self.record_waiting();
        self.all.entry(memory).and_modify(Allocation::unmap);
    }

    /// Looks for changes in bytes that the program has flushed.
    pub fn find_flushed(&mut self, memory: vk::DeviceMemory, bytes: Range<u64>) {
        self.each(Some(memory), |_, allocation, output| allocation.find_flushed(bytes.clone(), output));
    }

    /// Records the changes that have been found where the device writes too.
    pub fn record_waiting(&mut self) {
        if self.all.values().any(Allocation::is_waiting) {
            self.in_flight.wait_until_idle();
            self.find_device_writes();
            self.each(None, |_, allocation, output| allocation.record_waiting(output));
        }
    }

    /// Records all that the program has written for the device to read.
    pub fn record_all_writes(&mut self) {
        self.each(None, |_, allocation, output| allocation.find_changes(Part::Read, &[], output));
        self.record_waiting();
    }

    /// The same, as far as a submit can reach it.
    pub fn record_writes_for(&mut self, batches: &[Batch]) {
        // The submit may be what earlier work waits for.
        if self.in_flight.is_blocked() {
            return self.record_all_writes();
        }
        let mut named: HashMap<vk::DeviceMemory, Vec<Range<u64>>> = HashMap::new();
        let buffers =
            batches.iter().flat_map(|batch| &batch.buffers).filter_map(|id| self.named.get(id)).flatten();
        for place in buffers.filter_map(|buffer| self.places.get(buffer)).filter(|place| place.access.reads) {
            named.entry(place.memory).or_default().push(place.bytes.clone());
        }
        self.each(None, |memory, allocation, output| {
            allocation.find_changes(Part::Indirect, named.get(&memory).map_or(&[], |ranges| ranges), output)
        });
        self.record_waiting();
    }

    /// Call this when the program learns that some work is done. It may then put back what the device changed, as when
    /// it clears a counter. If the device's change had gone unseen, that would look like no change at all.
    pub fn find_device_writes(&mut self) {
        if self.in_flight.may_have_written_since_last_asked() {
            self.each(None, |_, allocation, output| allocation.find_device_writes(Part::Shared, output));
        }
    }
}
