//! Knows whether the device is still working, and can wait for it.
//!
//! While the device works, a change in memory that it can write may be a result that is half done. Replay would write
//! that over the finished result, so such a change is recorded only once the device is idle.

use super::EventStep;
use pcreplay_calls::{Batch, Id, vk};
use std::collections::{HashMap, HashSet};

/// The device's work may wait for something that only the program can do. After one timeout the layer waits no more.
const TIMEOUT_NS: u64 = 5_000_000_000;

#[derive(Default)]
struct Timeline {
    handle: vk::Semaphore,
    /// The greatest value that has been signalled, or that a submit will signal.
    signalled: u64,
    /// The greatest value that a submit waits for.
    awaited: u64,
    /// The last value that the program has read.
    last_read: u64,
}

pub struct InFlight {
    device: ash::Device,
    read_semaphore: Option<vk::PFN_vkGetSemaphoreCounterValue>,
    /// Fences of the layer's own, each submitted after some of the program's work.
    pending: Vec<vk::Fence>,
    spare: Vec<vk::Fence>,
    timelines: HashMap<Id, Timeline>,
    /// The events that are set once all submitted work is done.
    set_events: HashSet<Id>,
    has_given_up: bool,
    /// Whether the device may have written something that has not been looked for.
    may_have_written: bool,
}

impl InFlight {
    /// # Safety
    /// The device lives until [`destroy`](Self::destroy), and the function is its own.
    pub unsafe fn new(
        device: ash::Device,
        read_semaphore: Option<vk::PFN_vkGetSemaphoreCounterValue>,
    ) -> Self {
        let (pending, spare, timelines, set_events, has_given_up, may_have_written) = Default::default();
        Self { device, read_semaphore, pending, spare, timelines, set_events, has_given_up, may_have_written }
    }

    /// Notes what a submit waits for and signals.
    pub fn add_batches(&mut self, batches: &[Batch]) {
        for batch in batches {
            for &(semaphore, value) in &batch.waits {
                let timeline = self.timelines.entry(semaphore).or_default();
                timeline.awaited = timeline.awaited.max(value);
            }
            batch.signals.iter().for_each(|&(semaphore, value)| self.add_signal(semaphore, value));
        }
    }

    /// It must be removed before it is destroyed.
    pub fn add_semaphore(&mut self, semaphore: Id, handle: vk::Semaphore) {
        self.timelines.insert(semaphore, Timeline { handle, ..Timeline::default() });
    }

    /// Whether some work waits for a signal that is still to come.
    pub fn is_blocked(&self) -> bool {
        self.timelines.values().any(|timeline| timeline.awaited > timeline.signalled)
    }

    /// The values that awaited semaphores have reached, though no call that the layer saw has signalled them.
    pub fn outside_signals(&self) -> Vec<(Id, u64)> {
        let awaited = self
            .timelines
            .iter()
            .filter(|(_, it)| it.awaited > it.signalled && it.handle != vk::Semaphore::null());
        let reached = awaited.filter_map(|(&id, timeline)| {
            let mut value = 0;
            // SAFETY: the function is the device's, and the semaphore is one of its timelines and is alive.
            unsafe { self.read_semaphore?(self.device.handle(), timeline.handle, &mut value) }
                .result()
                .ok()?;
            (value > timeline.signalled).then_some((id, value))
        });
        reached.collect()
    }

    pub fn add_signal(&mut self, semaphore: Id, value: u64) {
        let timeline = self.timelines.entry(semaphore).or_default();
        timeline.signalled = timeline.signalled.max(value);
    }

    /// Notes a value that the program has just read, and tells whether it differs from the last one.
    pub fn note_value(&mut self, semaphore: Id, value: u64) -> bool {
        self.timelines
            .get_mut(&semaphore)
            .is_some_and(|it| std::mem::replace(&mut it.last_read, value) != value)
    }

    pub fn remove_semaphore(&mut self, semaphore: Id) {
        self.timelines.remove(&semaphore);
    }

    /// Takes a step in the order of submission. For a wait that only the host can end, it returns the event, and the value that
    /// its timeline has after that.
    pub fn take_step(&mut self, step: EventStep) -> Option<(Id, u64)> {
        match step {
            EventStep::Wait(event) if self.set_events.insert(event) => {
                let timeline = self.timelines.entry(event).or_default();
                timeline.awaited += 1;
                return Some((event, timeline.awaited));
            }
            EventStep::Set(event) => self.set_events.insert(event),
            EventStep::Reset(event) => self.set_events.remove(&event),
            _ => false,
        };
        None
    }

    pub fn is_awaited(&self, event: Id) -> bool {
        self.timelines.get(&event).is_some_and(|it| it.awaited > it.signalled)
    }

    /// The host sets an event. If work waits for that, this returns the new value of its timeline.
    pub fn set_event(&mut self, event: Id) -> Option<u64> {
        let Some(timeline) = self.timelines.get_mut(&event).filter(|it| it.awaited > it.signalled) else {
            self.set_events.insert(event);
            return None;
        };
        timeline.signalled += 1;
        Some(timeline.signalled)
    }

    /// It returns whether the event had a timeline.
    pub fn remove_event(&mut self, event: Id) -> bool {
        self.set_events.remove(&event);
        self.timelines.remove(&event).is_some()
    }

    /// Puts a fence behind all that has been submitted to `queue`.
    ///
    /// # Safety
    /// The queue is this device's, and no other thread is using it.
    pub unsafe fn submit_fence(&mut self, queue: vk::Queue) {
        self.may_have_written = true;
        self.reuse_signalled_fences();
        // SAFETY: the device is alive, and the create info points to nothing.
        let create = || unsafe { self.device.create_fence(&vk::FenceCreateInfo::default(), None) }.ok();
        let Some(fence) = self.spare.pop().or_else(create) else { return };
        // SAFETY: this thread has the queue to itself, and the fence is unsignalled and in no use.
        match unsafe { self.device.queue_submit(queue, &[], fence) } {
            Ok(()) => self.pending.push(fence),
            Err(_) => self.spare.push(fence),
        }
    }

    fn reuse_signalled_fences(&mut self) {
        // SAFETY: the fences are the layer's own, and a signalled one is in no use.
        let is_done = |fence: &mut vk::Fence| unsafe {
            self.device.get_fence_status(*fence) == Ok(true) && self.device.reset_fences(&[*fence]).is_ok()
        };
        self.spare.extend(self.pending.extract_if(.., is_done));
    }

    /// The caller must then look for those writes at once.
    pub fn may_have_written_since_last_asked(&mut self) -> bool {
        self.reuse_signalled_fences();
        std::mem::replace(&mut self.may_have_written, !self.pending.is_empty())
    }

    /// Waits until the device is idle, unless some of its work waits for a signal that is still to come. It returns whether it is.
    pub fn wait_until_idle(&mut self) -> bool {
        if !self.pending.is_empty() && !self.is_blocked() && !self.has_given_up {
            // SAFETY: the fences are the layer's own.
            self.has_given_up =
                unsafe { self.device.wait_for_fences(&self.pending, true, TIMEOUT_NS) }.is_err();
        }
        self.reuse_signalled_fences();
        self.pending.is_empty()
    }

    /// Destroys the layer's fences. The program's own work on the device must have ended.
    pub fn destroy(&mut self) {
        self.timelines.clear();
        self.has_given_up = false;
        self.wait_until_idle();
        for fence in self.pending.drain(..).chain(self.spare.drain(..)) {
            // SAFETY: nothing is left to signal it.
            unsafe { self.device.destroy_fence(fence, None) };
        }
    }
}
