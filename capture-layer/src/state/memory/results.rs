//! Brings what the device has written to uncached memory into the program's shadows.
//!
//! That happens before the submit returns, so the program sees its results however it waits for them. Only work that waits for
//! the host, and memory that is not mapped, are left for later.

use super::pages::{PAGE, by_page};
use super::read_back::{Queue, Source};
use super::{Allocation, Effects, Memories, Part};
use pcreplay_calls::vk;
use std::ops::Range;

/// So little is read in place, which is quicker than a submit.
const MOST_READ_IN_PLACE: u64 = 4 * PAGE;

impl Memories {
    /// The bytes of each allocation with a shadow that these command buffers may write.
    pub(super) fn written_by(&self, all: &[&Effects]) -> Vec<(vk::DeviceMemory, Range<u64>)> {
        let (mut written, mut stores) = (Vec::new(), super::Stores::default());
        for effects in all {
            stores.add(effects.stores);
            let in_buffers = effects
                .written
                .iter()
                .filter_map(|(buffer, bytes)| Some((self.places.get(buffer)?, bytes.clone())));
            written.extend(in_buffers.map(|(place, bytes)| (place.memory, place.locate(bytes))));
            let images = effects
                .named
                .iter()
                .filter_map(|id| self.places.get(id))
                .filter(|it| it.is_image && it.access.writes);
            written.extend(images.map(|place| (place.memory, place.bytes.clone())));
        }
        written.retain(|it| self.all.get(&it.0).is_some_and(|allocation| allocation.shadow.is_some()));
        for (&memory, allocation) in &self.all {
            let Some(shadow) = &allocation.shadow else { continue };
            let whole = (0..allocation.size).into();
            let reached = stores.ways().map(|way| &shadow.storable[way]).chain([if self.is_blind {
                &whole
            } else {
                &shadow.targets
            }]);
            let writable = reached
                .flat_map(|it| it.iter())
                .flat_map(|bounds| allocation.resources.part(Part::Writable, bounds));
            written.extend(writable.map(|bytes| (memory, bytes)));
        }
        written
    }

    /// `queue` is that of a submit of this thread, which the driver has returned from.
    pub fn fetch_results(&mut self, queue: Option<vk::Queue>) {
        if !self.all.values().any(Allocation::is_stale) {
            return;
        }
        let own_calls = u32::from(queue.is_some());
        let is_done = self.in_flight.wait_until_idle() && self.writing_submits.is_empty();
        let is_free =
            |last: &Queue| Some(last.handle) == queue || (self.queue_calls == own_calls && !self.is_blind);
        let queue = self.last_writer.filter(|last| is_done && !self.in_flight.is_blocked() && is_free(last));
        for (&memory, allocation) in self.all.iter_mut().filter(|it| it.1.is_stale()) {
            let Some(shadow) = &mut allocation.shadow else { continue };
            let stale = if is_done { std::mem::take(&mut shadow.stale) } else { shadow.stale.clone() };
            let source = Source { memory, size: allocation.size, type_index: allocation.kind.type_index };
            let queue = queue.filter(|_| stale.bytes() > MOST_READ_IN_PLACE && !allocation.kind.is_dedicated);
            // SAFETY: the queue and the memory are this device's. No call on the queue is under way, and one that starts waits for
            // the lock that this thread holds.
            let copied = queue.and_then(|queue| unsafe {
                self.read_back.read(queue, source, &stale, |offset, bytes| allocation.receive(offset, bytes))
            });
            let mut copy = [0; PAGE as usize];
            for page in stale.iter().filter(|_| copied.is_none()).flat_map(by_page) {
                let Some(real) = allocation.shadow.as_ref().and_then(|it| it.real.as_ref()) else { break };
                let bytes = real.read(page.start, &mut copy[..(page.end - page.start) as usize]);
                allocation.receive(page.start, bytes);
            }
        }
    }
}
