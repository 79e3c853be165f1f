//! Puts a device's batches in an order in which they can run one at a time.
//!
//! That is the order of submission, but for a batch that waits for a timeline value which is still to come.

use foldhash::HashMap;
use pcreplay_calls::{Batch, Id, Submit};
use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;

/// One batch of a submit.
pub struct Work {
    pub number: u64,
    pub frame: u64,
    /// Whether it is its submit's last.
    pub is_last: bool,
    /// Whether its submit ends a frame.
    pub ends_frame: bool,
    /// Where the light trace stores each command buffer's recording. `None` for a frame that it doesn't keep.
    pub light: Option<Vec<u64>>,
    /// How many of its submit's command buffers come before its own.
    pub first_buffer: usize,
    /// Whether it runs though nothing in the trace has signalled what it waits for.
    pub is_forced: bool,
    pub batch: Batch,
}

#[derive(Default)]
pub struct Schedule {
    values: HashMap<Id, u64>,
    queues: BTreeMap<u32, VecDeque<Work>>,
}

impl Schedule {
    /// `light` holds an offset for each of the submit's command buffers.
    pub fn add(&mut self, mut submit: Submit, light: Option<Vec<u64>>) {
        let Submit { number, frame, ends_frame, .. } = submit;
        if submit.batches.is_empty() {
            submit.batches.push(Batch::default());
        }
        let (count, mut offsets) = (submit.batches.len(), light.map(Vec::into_iter));
        let mut buffers = 0;
        let work = submit.batches.into_iter().enumerate().map(|(index, batch)| {
            let light = offsets.as_mut().map(|offsets| offsets.take(batch.buffers.len()).collect());
            let first_buffer = buffers;
            buffers += batch.buffers.len();
            Work {
                number,
                frame,
                is_last: index + 1 == count,
                ends_frame,
                light,
                first_buffer,
                is_forced: false,
                batch,
            }
        });
        self.queues.entry(submit.queue).or_default().extend(work);
    }

    pub fn signal(&mut self, semaphore: Id, value: u64) {
        self.values.insert(semaphore, value);
    }

    pub fn forget(&mut self, semaphore: Id) {
        self.values.remove(&semaphore);
    }

    /// Whether a batch of that frame or an earlier one is still held back.
    pub fn holds(&self, frame: u64) -> bool {
        self.queues.values().filter_map(VecDeque::front).any(|work| work.frame <= frame)
    }

    pub fn holds_submit(&self, numbers: RangeInclusive<u64>) -> bool {
        self.queues.values().flatten().any(|work| numbers.contains(&work.number))
    }

    pub fn holds_buffer(&self, buffer: Id) -> bool {
        self.queues.values().flatten().any(|work| work.batch.buffers.contains(&buffer))
    }

    /// Lets one batch go that is held back: the oldest that doesn't just wait for another one.
    pub fn force(&mut self) {
        let signals: Vec<(Id, u64)> =
            self.queues.values().flatten().flat_map(|work| &work.batch.signals).copied().collect();
        let is_to_come =
            |wait: &(Id, u64)| signals.iter().any(|signal| signal.0 == wait.0 && signal.1 == wait.1);
        let fronts = self.queues.values_mut().filter_map(VecDeque::front_mut);
        if let Some(work) = fronts.min_by_key(|work| (work.batch.waits.iter().any(is_to_come), work.number)) {
            work.is_forced = true;
            for (semaphore, value) in work.batch.waits.drain(..) {
                self.values.entry(semaphore).and_modify(|now| *now = value.max(*now));
            }
        }
    }

    /// The next batch that can run. Its signals take effect at once.
    pub fn next(&mut self) -> Option<Work> {
        let is_reached =
            |&(semaphore, value): &(Id, u64)| self.values.get(&semaphore).is_none_or(|&now| now >= value);
        let is_ready = |queue: &&mut VecDeque<Work>| {
            queue.front().is_some_and(|work| work.batch.waits.iter().all(is_reached))
        };
        let work =
            self.queues.values_mut().filter(is_ready).min_by_key(|queue| queue[0].number)?.pop_front()?;
        self.queues.retain(|_, queue| !queue.is_empty());
        self.values.extend(work.batch.signals.iter().copied());
        Some(work)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_before_its_signal_holds_back_its_queue_alone() {
        let mut schedule = Schedule::default();
        schedule.signal(9, 0);
        let mut submit = |number, queue, waits, signals| {
            let batches = vec![Batch { waits, buffers: vec![], signals }];
            schedule.add(Submit { number, queue, batches, ..Submit::default() }, None);
            std::iter::from_fn(|| schedule.next()).map(|work| work.number).collect::<Vec<_>>()
        };
        assert_eq!(submit(1, 0, vec![(9, 5)], vec![]), []);
        assert_eq!(submit(2, 0, vec![], vec![]), []);
        assert_eq!(submit(3, 1, vec![], vec![(9, 4)]), [3]);
        assert_eq!(submit(4, 1, vec![], vec![(9, 5)]), [4, 1, 2]);
    }
}
