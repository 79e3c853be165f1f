//! Follows the memory that the host can reach, and records what the program writes there.

mod allocation;
mod in_flight;
mod mapping;
mod ranges;
mod shadow;

pub use allocation::{Access, Allocation};
pub use in_flight::InFlight;
pub use mapping::Mapping;

use crate::trace::Session;
use allocation::{EVERYTHING, Part};
use pcreplay_calls::{Id, vk};
use pcreplay_formats::DeviceId;
use std::collections::HashMap;
use std::io;
use std::ops::Range;

/// One device's allocations that the host can reach.
pub struct Memories {
    session: &'static Session,
    device: DeviceId,
    pub all: HashMap<vk::DeviceMemory, Allocation>,
    /// Where each resource in them starts.
    places: HashMap<Id, Place>,
    /// Whether the host and the device have ever both been able to write to one allocation.
    pub has_shared: bool,
    pub in_flight: InFlight,
}

struct Place {
    memory: vk::DeviceMemory,
    offset: u64,
}

impl Memories {
    pub fn new(session: &'static Session, device: DeviceId, in_flight: InFlight) -> Self {
        Self { session, device, all: HashMap::new(), places: HashMap::new(), has_shared: false, in_flight }
    }

    /// Runs `work` on an allocation, if the host can reach it.
    fn with(
        &mut self,
        memory: vk::DeviceMemory,
        work: impl FnOnce(&mut Allocation) -> io::Result<()>,
    ) -> io::Result<()> {
        let Some(allocation) = self.all.get_mut(&memory) else { return Ok(()) };
        work(allocation).inspect(|()| self.has_shared |= allocation.is_shared())
    }

    pub fn bind(&mut self, resource: Id, memory: vk::DeviceMemory, bytes: Range<u64>, access: Access) {
        if let Some(allocation) = self.all.get_mut(&memory) {
            self.places.insert(resource, Place { memory, offset: bytes.start });
            allocation.bind(resource, bytes, access);
            self.has_shared |= allocation.is_shared();
        }
    }

    pub fn unbind(&mut self, resource: Id) -> io::Result<()> {
        let Some(place) = self.places.remove(&resource) else { return Ok(()) };
        self.with(place.memory, |allocation| allocation.unbind(resource, place.offset))
    }

    pub fn map(&mut self, memory: vk::DeviceMemory, mapping: Mapping) -> io::Result<()> {
        self.with(memory, |allocation| allocation.map(mapping))
    }

    pub fn unmap(&mut self, memory: vk::DeviceMemory) -> io::Result<()> {
        let found = self.with(memory, |allocation| allocation.find_changes(Part::Useful, EVERYTHING));
        let recorded = found.and_then(|()| self.record_changes());
        self.all.entry(memory).and_modify(Allocation::unmap);
        recorded
    }

    /// Looks for changes in bytes that the program has flushed.
    pub fn find_flushed(&mut self, memory: vk::DeviceMemory, bytes: Range<u64>) -> io::Result<()> {
        self.with(memory, |allocation| allocation.find_changes(Part::Read, bytes))
    }

    fn find_changes(&mut self, part: Part) -> io::Result<()> {
        self.all.values_mut().try_for_each(|allocation| allocation.find_changes(part, EVERYTHING))
    }

    /// Puts the changes that have been found in the trace.
    pub fn record_changes(&mut self) -> io::Result<()> {
        if self.all.values().any(Allocation::has_shared_changes) {
            self.in_flight.wait_until_idle();
            self.find_device_writes()?;
        }
        for allocation in self.all.values_mut().filter(|allocation| allocation.has_changes()) {
            self.session.with(|trace| allocation.record(|write| trace.record(self.device, write)));
        }
        Ok(())
    }

    /// Records all that the program has written for the device to read.
    pub fn record_all_writes(&mut self) -> io::Result<()> {
        self.find_changes(Part::Read).and_then(|()| self.record_changes())
    }

    /// Call this when the program learns that some work is done. It may then put back what the device changed, as when
    /// it clears a counter. If the device's change had gone unseen, that would look like no change at all.
    pub fn find_device_writes(&mut self) -> io::Result<()> {
        if self.in_flight.may_have_written_since_last_asked() {
            self.find_changes(Part::Shared)
        } else {
            Ok(())
        }
    }
}
