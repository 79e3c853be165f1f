//! Knows whether the device is still working, and can wait for it.
//!
//! While it works, a change in memory that it can write may be a result that is half done. Replay would lay that
//! over the finished one, so such a change is recorded only once the device is idle.

use ash::vk;
use pcreplay_calls::{Batch, Id};
use std::collections::HashMap;

/// Work may also wait for something that only the program can do, so after one wait this long there is no other.
const PATIENCE_NS: u64 = 5_000_000_000;

#[derive(Default)]
struct Timeline {
    /// The greatest value that has been signalled, or that a submit will signal.
    promised: u64,
    /// The greatest value that a submit waits for.
    awaited: u64,
    /// The last value that the program has read.
    seen: u64,
}

pub struct InFlight {
    device: vk::Device,
    next: ash::DeviceFnV1_0,
    /// Fences of the layer's own, each submitted after some of the program's work.
    pending: Vec<vk::Fence>,
    spare: Vec<vk::Fence>,
    timelines: HashMap<Id, Timeline>,
    has_given_up: bool,
    /// Whether the device may have written something that has not been looked for.
    may_have_written: bool,
}

impl InFlight {
    /// # Safety
    /// `next` holds `device`'s functions, and the device lives until [`destroy`](Self::destroy).
    pub unsafe fn new(device: vk::Device, next: ash::DeviceFnV1_0) -> Self {
        let (pending, spare, timelines, has_given_up, may_have_written) = Default::default();
        Self { device, next, pending, spare, timelines, has_given_up, may_have_written }
    }

    /// Notes what a submit waits for and signals.
    pub fn expect(&mut self, batches: &[Batch]) {
        for batch in batches {
            for &(semaphore, value) in &batch.waits {
                let timeline = self.timelines.entry(semaphore).or_default();
                timeline.awaited = timeline.awaited.max(value);
            }
            batch.signals.iter().for_each(|&(semaphore, value)| self.promise(semaphore, value));
        }
    }

    pub fn promise(&mut self, semaphore: Id, value: u64) {
        let timeline = self.timelines.entry(semaphore).or_default();
        timeline.promised = timeline.promised.max(value);
    }

    /// Whether the value that the program has just read is news to it.
    pub fn see(&mut self, semaphore: Id, value: u64) -> bool {
        self.timelines.get_mut(&semaphore).is_some_and(|it| std::mem::replace(&mut it.seen, value) != value)
    }

    pub fn forget(&mut self, semaphore: Id) {
        self.timelines.remove(&semaphore);
    }

    /// Puts a fence behind all that has been submitted to `queue`.
    ///
    /// # Safety
    /// The queue is this device's, and no other thread is using it.
    pub unsafe fn follow(&mut self, queue: vk::Queue) {
        self.may_have_written = true;
        self.reclaim();
        let mut fence = self.spare.pop().unwrap_or_default();
        // SAFETY: by this function's contract, and the fence is unsignalled and in no use.
        unsafe {
            let (info, none) = (vk::FenceCreateInfo::default(), std::ptr::null());
            if fence == vk::Fence::null()
                && (self.next.create_fence)(self.device, &info, none, &mut fence) != vk::Result::SUCCESS
            {
                return;
            }
            match (self.next.queue_submit)(queue, 0, std::ptr::null(), fence) {
                vk::Result::SUCCESS => self.pending.push(fence),
                _ => self.spare.push(fence),
            }
        }
    }

    fn reclaim(&mut self) {
        // SAFETY: the fences are the layer's own, and a signalled one is in no use.
        let is_done = |fence: &mut vk::Fence| unsafe {
            (self.next.get_fence_status)(self.device, *fence) == vk::Result::SUCCESS
                && (self.next.reset_fences)(self.device, 1, fence) == vk::Result::SUCCESS
        };
        self.spare.extend(self.pending.extract_if(.., is_done));
    }

    /// Whether to look for the device's writes. The caller does so at once.
    pub fn take_news(&mut self) -> bool {
        self.reclaim();
        std::mem::replace(&mut self.may_have_written, !self.pending.is_empty())
    }

    /// Waits until the device is idle, unless some of its work waits for a signal that is still to come.
    pub fn settle(&mut self) {
        let is_blocked = self.timelines.values().any(|timeline| timeline.awaited > timeline.promised);
        if !self.pending.is_empty() && !is_blocked && !self.has_given_up {
            let (count, fences) = (self.pending.len() as u32, self.pending.as_ptr());
            // SAFETY: the fences are the layer's own.
            let waited =
                unsafe { (self.next.wait_for_fences)(self.device, count, fences, vk::TRUE, PATIENCE_NS) };
            self.has_given_up = waited != vk::Result::SUCCESS;
        }
    }

    /// For a device whose own work has ended.
    pub fn destroy(&mut self) {
        self.timelines.clear();
        self.has_given_up = false;
        self.settle();
        for fence in self.pending.drain(..).chain(self.spare.drain(..)) {
            // SAFETY: nothing is left to signal it.
            unsafe { (self.next.destroy_fence)(self.device, fence, std::ptr::null()) };
        }
    }
}
