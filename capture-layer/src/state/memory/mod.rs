//! Follows the memory that the host can reach, and records what the program writes there.

mod allocation;
mod clearing;
mod comparing;
mod coverage;
mod effects;
mod in_flight;
mod mapping;
mod output;
mod pages;
mod ranges;
mod read_back;
mod resources;
mod results;
mod shadow;

pub use allocation::{Allocation, Kind};
pub use clearing::clear;
pub use effects::{Effects, EventStep, Stores};
pub use in_flight::InFlight;
pub use mapping::Mapping;
pub use read_back::ReadBack;
pub use resources::Access;

use crate::os::Pins;
use crate::trace::Session;
use output::Output;
use pages::{Copies, whole_pages};
use pcreplay_calls::{Batch, Id, Record, vk};
use pcreplay_formats::DeviceId;
use read_back::Queue;
use resources::Part;
use std::collections::HashMap;
use std::ops::Range;

/// One device's allocations that the host can reach.
pub struct Memories {
    session: &'static Session,
    device: DeviceId,
    all: HashMap<vk::DeviceMemory, Allocation>,
    /// Where each resource in them lies.
    places: HashMap<Id, Place>,
    /// What each command buffer does to those, with its secondaries.
    effects: HashMap<Id, Effects>,
    copies: Copies,
    pins: Pins,
    /// Whether the host and the device have ever both been able to write to the same bytes.
    has_shared: bool,
    /// Whether the program has used something that the layer doesn't know, and that may read or write any memory.
    pub is_blind: bool,
    pub in_flight: InFlight,
    pub read_back: ReadBack,
    /// How many of the program's calls are using a queue.
    pub queue_calls: u32,
    /// The queues of the submits that may write to memory with a shadow: those that are under way, and the last one.
    writing_submits: Vec<Queue>,
    last_writer: Option<Queue>,
}

struct Place {
    memory: vk::DeviceMemory,
    bytes: Range<u64>,
    access: Access,
    is_image: bool,
}

impl Place {
    /// Where some of the resource's bytes lie in the memory.
    fn locate(&self, bytes: Range<u64>) -> Range<u64> {
        let at = |offset: u64| self.bytes.start.saturating_add(offset).min(self.bytes.end);
        at(bytes.start)..at(bytes.end)
    }
}

impl Memories {
    pub fn new(
        session: &'static Session,
        device: DeviceId,
        in_flight: InFlight,
        read_back: ReadBack,
    ) -> Self {
        Self {
            session,
            device,
            all: HashMap::new(),
            places: HashMap::new(),
            effects: HashMap::new(),
            copies: Copies::default(),
            pins: Pins::default(),
            has_shared: false,
            is_blind: false,
            in_flight,
            read_back,
            queue_calls: 0,
            writing_submits: Vec::new(),
            last_writer: None,
        }
    }

    /// Whether a replay can use what is recorded from now on.
    fn is_wanted(&self) -> bool {
        self.session.is_active() && !self.is_blind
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
        let is_wanted = self.is_wanted();
        let record = &mut |write: &Record<'_>| {
            _ = is_wanted.then(|| self.session.with(|trace| trace.record(self.device, write)))
        };
        let mut output = Output {
            copies: &mut self.copies,
            record,
            is_wanted,
            pins: &self.pins,
            is_pinned: Default::default(),
        };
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

    pub fn bind(
        &mut self,
        resource: Id,
        memory: vk::DeviceMemory,
        bytes: Range<u64>,
        access: Access,
        is_image: bool,
    ) {
        let Some(size) = self.all.get(&memory).map(|allocation| allocation.size) else { return };
        let bytes = bytes.start.min(size)..bytes.end.min(size);
        self.each(Some(memory), |_, allocation, output| {
            allocation.bind(resource, bytes.clone(), access, output)
        });
        self.places.insert(resource, Place { memory, bytes, access, is_image });
    }

    pub fn unbind(&mut self, resource: Id) {
        if let Some(place) = self.places.remove(&resource) {
            self.each(Some(place.memory), |_, allocation, output| {
                allocation.unbind(resource, place.bytes.clone(), place.access, output)
            });
        }
    }

    /// Notes that any later submit may read a buffer.
    pub fn make_indirect(&mut self, buffer: Id) {
        if let Some(place) =
            self.places.get_mut(&buffer).filter(|place| place.access.reads && !place.access.is_indirect)
        {
            place.access.is_indirect = true;
            self.all
                .entry(place.memory)
                .and_modify(|allocation| allocation.resources.make_indirect(place.bytes.clone()));
        }
    }

    /// Notes that any later shader that stores in this way may write to some bytes of a buffer.
    pub fn allow_stores(&mut self, buffer: Id, bytes: Range<u64>, stores: Stores) -> Option<()> {
        let place = self
            .places
            .get(&buffer)
            .filter(|it| it.access.is_storage || stores != Stores::THROUGH_DESCRIPTORS)?;
        let shadow = self.all.get_mut(&place.memory)?.shadow.as_mut()?;
        stores.ways().for_each(|way| shadow.storable[way].add(whole_pages(place.locate(bytes.clone()))));
        Some(())
    }

    /// Takes a command buffer's new recording.
    pub fn set_effects(&mut self, command_buffer: Id, effects: &Effects) {
        let matters = |id| self.places.get(&id).is_some_and(|place| !place.access.is_opaque());
        match Some(effects.resolved(|id| self.effects.get(&id), matters)).filter(|it| !it.is_empty()) {
            Some(effects) => self.effects.insert(command_buffer, effects),
            None => self.effects.remove(&command_buffer),
        };
    }

    /// Takes a mapping that the program keeps.
    pub fn map(&mut self, memory: vk::DeviceMemory, mapping: Mapping) {
        let (mut mapping, tracking) =
            (Some(mapping), self.session.write_tracking.as_ref().filter(|_| self.is_wanted()));
        self.each(Some(memory), |_, allocation, output| {
            mapping.take().into_iter().for_each(|it| allocation.map(it, tracking, output))
        });
    }

    /// The start of an allocation's shadow, and its size. `None` if the program is to keep the driver's mapping.
    pub fn shadow(&mut self, memory: vk::DeviceMemory) -> Option<(*mut u8, u64)> {
        let is_wanted = self.is_wanted();
        let allocation = self.all.get_mut(&memory).filter(|_| is_wanted)?;
        Some((allocation.make_shadow(self.session.write_tracking.as_ref())?, allocation.size))
    }

    /// Takes the driver's mapping of a whole allocation, for whose shadow the program has asked.
    pub fn map_shadow(&mut self, memory: vk::DeviceMemory, real: Mapping) {
        self.all.get_mut(&memory).and_then(|it| it.shadow.as_mut()).map(|shadow| shadow.real.insert(real));
        self.fetch_results(None);
    }

    pub fn unmap(&mut self, memory: vk::DeviceMemory) {
        self.each(Some(memory), |_, allocation, output| {
            allocation.find_changes(
                if allocation.shadow.is_some() { Part::All } else { Part::Useful },
                &[],
                output,
            )
        });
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
        let part = if self.is_blind { Part::All } else { Part::Read };
        self.each(None, |_, allocation, output| allocation.find_changes(part, &[], output));
        self.record_waiting();
    }

    /// The same, as far as a submit can reach it. It adds the events that only the host can set to the batches' waits.
    pub fn begin_submit(&mut self, queue: vk::Queue, batches: &mut [Batch]) {
        let all: Vec<&Effects> =
            batches.iter().flat_map(|batch| &batch.buffers).filter_map(|id| self.effects.get(id)).collect();
        let mut reached: HashMap<vk::DeviceMemory, [Vec<Range<u64>>; 2]> = HashMap::new();
        let named = all
            .iter()
            .flat_map(|it| &it.named)
            .filter_map(|id| self.places.get(id))
            .filter(|place| place.access.reads);
        named.for_each(|place| reached.entry(place.memory).or_default()[0].push(place.bytes.clone()));
        let written = self.written_by(&all);
        self.writing_submits.extend(
            (!written.is_empty()).then(|| Queue { handle: queue, family: all.first().map(|it| it.family) }),
        );
        written.into_iter().for_each(|(memory, bytes)| {
            reached.entry(memory).or_default().iter_mut().for_each(|all| all.push(bytes.clone()))
        });
        // The submit may be what earlier work waits for.
        let part = if self.is_blind {
            Part::All
        } else if self.in_flight.is_blocked() {
            Part::Read
        } else {
            Part::Indirect
        };
        self.each(None, |memory, allocation, output| {
            let [reached, written] = reached.remove(&memory).unwrap_or_default();
            allocation.is_new &= allocation.resources.written.is_empty();
            allocation.find_changes(part, &reached, output);
            allocation.expect_device_writes(&written, output);
        });
        self.record_waiting();
        for batch in batches.iter_mut() {
            let steps = batch.buffers.iter().filter_map(|id| self.effects.get(id)).flat_map(|it| &it.events);
            for (semaphore, value) in steps.filter_map(|&step| self.in_flight.take_step(step)) {
                batch.waits.push((semaphore, value));
                (value == 1).then(|| {
                    self.session
                        .with(|trace| trace.record(self.device, &Record::Signal { semaphore, value: 0 }))
                });
            }
        }
        self.in_flight.add_batches(batches);
        self.queue_calls += 1;
    }

    /// # Safety
    /// The driver has returned from this thread's submit to `queue`, and the program's call has not.
    pub unsafe fn end_submit(&mut self, queue: vk::Queue) {
        let writer = self.writing_submits.extract_if(.., |it| it.handle == queue).last();
        if writer.is_some() || (self.has_shared && self.is_wanted()) {
            // SAFETY: Vulkan makes the program keep other threads off the queue until its submit returns.
            unsafe { self.in_flight.submit_fence(queue) };
        }
        self.last_writer = writer.filter(|it| it.family.is_some()).or(self.last_writer);
        if writer.is_some() && !self.in_flight.is_blocked() {
            self.fetch_results(Some(queue));
        }
        self.queue_calls = self.queue_calls.saturating_sub(1);
    }

    /// Call this when the program learns that some work is done. It may then put back what the device changed, as when
    /// it clears a counter. If the device's change had gone unseen, that would look like no change at all.
    pub fn find_device_writes(&mut self) {
        if self.in_flight.may_have_written_since_last_asked() {
            self.each(None, |_, allocation, output| allocation.find_device_writes(Part::Shared, output));
        }
    }
}
