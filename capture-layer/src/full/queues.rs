//! Records submits and timeline semaphores, and sees the program wait for its work.

use super::FullDevice;
use crate::light::prelude::*;
use crate::light::queues::{self, Submit};
use crate::state::Full;
use pcreplay_calls::{Arguments, Batch, Id, Record};
use std::sync::atomic::Ordering;

/// The ids and values of those semaphores that are timelines. The others have no ids.
fn timelines<'a>(full: &Full, all: impl Iterator<Item = (&'a vk::Semaphore, &'a u64)>) -> Vec<(Id, u64)> {
    all.map(|(&semaphore, &value)| (full.ids.of(semaphore), value)).filter(|&(id, _)| id != 0).collect()
}

pub fn submit(device: &FullDevice<'_>, call: &Call<QueueSubmit>) {
    let batches = call.submits().iter().map(|info| {
        let values = info.find::<vk::TimelineSemaphoreSubmitInfo<'_>>();
        let waits = values.map_or(&[][..], |values| values.wait_semaphore_values());
        let signals = values.map_or(&[][..], |values| values.signal_semaphore_values());
        Batch {
            waits: timelines(device, info.wait_semaphores().iter().zip(waits)),
            buffers: info.command_buffers().iter().map(|&buffer| device.ids.of(buffer)).collect(),
            signals: timelines(device, info.signal_semaphores().iter().zip(signals)),
        }
    });
    write(device, call, batches.collect());
}

pub fn submit2(device: &FullDevice<'_>, call: &Call<QueueSubmit2>) {
    let batches = call.submits().iter().map(|info| Batch {
        waits: timelines(device, info.wait_semaphore_infos().iter().map(|it| (&it.semaphore, &it.value))),
        buffers: info.command_buffer_infos().iter().map(|it| device.ids.of(it.command_buffer)).collect(),
        signals: timelines(device, info.signal_semaphore_infos().iter().map(|it| (&it.semaphore, &it.value))),
    });
    write(device, call, batches.collect());
}

fn write<A: Submit>(device: &FullDevice<'_>, call: &Call<A>, mut batches: Vec<Batch>) {
    record_outside_signals(device);
    device.memories().begin_submit(call.queue(), &mut batches);
    queues::write(device.light, call, Some(batches));
}

pub fn submitted<A: Arguments + Submit>(full: &Full, call: &Done<A>) {
    // SAFETY: this step runs between the driver's return and the layer's.
    unsafe { full.memories().end_submit(call.queue()) };
}

/// The layer submits work of its own only to a queue that the program is not using.
pub fn enter<A>(full: &Full, _: &Call<A>) {
    full.memories().queue_calls += 1;
}

pub fn leave<A: Arguments>(full: &Full, _: &Done<A>) {
    let calls = &mut full.memories().queue_calls;
    *calls = calls.saturating_sub(1);
}

fn signal(full: &Full, semaphore: Id, value: u64) {
    full.memories().in_flight.add_signal(semaphore, value);
    full.record(&Record::Signal { semaphore, value });
}

pub fn create_semaphore(full: &Full, call: &Done<CreateSemaphore>) {
    let kind = call.create_info().find::<vk::SemaphoreTypeCreateInfo<'_>>();
    if let Some(kind) = kind.filter(|kind| kind.semaphore_type == vk::SemaphoreType::TIMELINE) {
        let id = full.ids.create(*call.semaphore());
        full.memories().in_flight.add_semaphore(id, *call.semaphore());
        signal(full, id, kind.initial_value);
    }
}

pub fn destroy_semaphore(full: &Full, call: &DestroySemaphore) {
    record_outside_signals(full);
    if let id @ 1.. = full.ids.destroy(call.semaphore) {
        full.memories().in_flight.remove_semaphore(id);
        full.record(&Record::DestroySemaphore(id));
    }
}

/// The signal may start work that was submitted before its data was written, so memory is recorded first.
pub fn signal_semaphore(full: &Full, call: &Call<SignalSemaphore>) {
    full.memories().record_all_writes();
    signal(full, full.ids.of(call.signal_info().semaphore), call.signal_info().value);
}

/// Another process or API can signal a semaphore too. The layer learns of that by looking, while work waits for one.
fn record_outside_signals(full: &Full) {
    let signals = full.memories().in_flight.outside_signals();
    if !signals.is_empty() {
        full.memories().record_all_writes();
        signals.into_iter().for_each(|(semaphore, value)| signal(full, semaphore, value));
    }
}

pub fn read_semaphore(full: &Full, call: &Done<GetSemaphoreCounterValue>) {
    if full.memories().in_flight.note_value(full.ids.of(call.semaphore), *call.value()) {
        waited(full, call);
    }
}

pub fn waited<A: Arguments<Returned = vk::Result>>(full: &Full, call: &Done<A>) {
    if call.result == vk::Result::SUCCESS {
        record_outside_signals(full);
        full.memories().find_device_writes();
        asked(full, call);
    }
}

/// The program may have learnt that some work has got as far as to write its results.
pub fn asked<A: Arguments>(full: &Full, _: &Done<A>) {
    full.memories().fetch_results(None);
}

/// Work that is held up may be started from outside during the wait, and has to find the program's data in place.
pub fn will_wait<A>(full: &Full, _: &Call<A>) {
    let mut memories = full.memories();
    if full.has_shadows.load(Ordering::Relaxed) && memories.in_flight.is_blocked() {
        memories.record_all_writes();
    }
}
