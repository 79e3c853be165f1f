//! Records submits and timeline semaphores, and sees the program wait for its work.

use super::hooks::{Watched, watch};
use super::memory::Memories;
use super::{State, lock};
use crate::raw;
use ash::vk::{self, Handle};
use pcreplay_calls::{Batch, Id, Record};
use std::cell::Cell;

thread_local! {
    /// A submit on its way to the light hook, which numbers it and writes both accounts of it under one lock.
    static BATCHES: Cell<Option<Vec<Batch>>> = const { Cell::new(None) };
}

/// The batches of the submit that this thread is making, in a full capture.
pub fn take_batches() -> Option<Vec<Batch>> {
    BATCHES.try_with(Cell::take).ok().flatten()
}

fn submit(state: &State, batches: impl Iterator<Item = Batch>) {
    let batches: Vec<_> = batches.collect();
    state.memories(|memories| memories.scan(state).map(|()| memories.in_flight.expect(&batches)));
    let _ = BATCHES.try_with(|staged| staged.set(Some(batches)));
}

/// # Safety
/// The call is a submit.
unsafe fn submitted(call: &Watched<'_>) {
    // SAFETY: the program keeps other threads off the queue until its call returns.
    unsafe { lock(&call.state.memories).follow(vk::Queue::from_raw(call.first)) };
}

fn signal(state: &State, semaphore: Id, value: u64) {
    lock(&state.memories).in_flight.promise(semaphore, value);
    state.record(&Record::Signal { semaphore, value });
}

fn waited(state: &State, result: vk::Result) {
    if result == vk::Result::SUCCESS {
        state.memories(Memories::notice_results);
    }
}

/// Only timeline semaphores have ids.
fn timelines(state: &State, all: impl Iterator<Item = (vk::Semaphore, u64)>) -> Vec<(Id, u64)> {
    all.map(|(semaphore, value)| (state.ids.of(semaphore), value)).filter(|pair| pair.0 != 0).collect()
}

/// # Safety
/// `info` is valid.
unsafe fn batch(state: &State, info: &vk::SubmitInfo<'_>) -> Batch {
    // SAFETY: by this function's contract.
    unsafe {
        let values =
            raw::find::<vk::TimelineSemaphoreSubmitInfo<'_>>(info.p_next).copied().unwrap_or_default();
        let pair = |semaphores, count: u32, values, value_count: u32| {
            let values = raw::slice::<u64>(values, value_count).iter().copied();
            timelines(state, raw::slice::<vk::Semaphore>(semaphores, count).iter().copied().zip(values))
        };
        let buffers = raw::slice(info.p_command_buffers, info.command_buffer_count);
        Batch {
            waits: pair(
                info.p_wait_semaphores,
                info.wait_semaphore_count,
                values.p_wait_semaphore_values,
                values.wait_semaphore_value_count,
            ),
            buffers: buffers.iter().map(|&buffer| state.ids.of(buffer)).collect(),
            signals: pair(
                info.p_signal_semaphores,
                info.signal_semaphore_count,
                values.p_signal_semaphore_values,
                values.signal_semaphore_value_count,
            ),
        }
    }
}

/// # Safety
/// `info` is valid.
unsafe fn batch2(state: &State, info: &vk::SubmitInfo2<'_>) -> Batch {
    // SAFETY: by this function's contract.
    let (waits, buffers, signals) = unsafe {
        (
            raw::slice(info.p_wait_semaphore_infos, info.wait_semaphore_info_count),
            raw::slice(info.p_command_buffer_infos, info.command_buffer_info_count),
            raw::slice(info.p_signal_semaphore_infos, info.signal_semaphore_info_count),
        )
    };
    let pairs = |infos: &[vk::SemaphoreSubmitInfo<'_>]| {
        timelines(state, infos.iter().map(|it| (it.semaphore, it.value)))
    };
    Batch {
        waits: pairs(waits),
        buffers: buffers.iter().map(|info| state.ids.of(info.command_buffer)).collect(),
        signals: pairs(signals),
    }
}

watch! {
    QueueSubmit: before |it, call| {
        submit(call.state, raw::slice(it.p_submits, it.submit_count).iter().map(|info| batch(call.state, info)))
    }, after |it, call, _result| submitted(call);
    QueueSubmit2: before |it, call| {
        submit(call.state, raw::slice(it.p_submits, it.submit_count).iter().map(|info| batch2(call.state, info)))
    }, after |it, call, _result| submitted(call);
    CreateSemaphore: after |it, call, _result| {
        let kind = raw::find::<vk::SemaphoreTypeCreateInfo<'_>>((*it.p_create_info).p_next);
        if let Some(kind) = kind.filter(|kind| kind.semaphore_type == vk::SemaphoreType::TIMELINE) {
            signal(call.state, call.state.ids.make(*it.p_semaphore), kind.initial_value);
        }
    };
    DestroySemaphore: before |it, call| if let id @ 1.. = call.state.ids.forget(it.semaphore) {
        lock(&call.state.memories).in_flight.forget(id);
        call.state.record(&Record::DestroySemaphore(id));
    };
    // It may set off work that was submitted before its data was written.
    SignalSemaphore: before |it, call| {
        let info = &*it.p_signal_info;
        call.state.memories(|memories| memories.scan(call.state));
        signal(call.state, call.state.ids.of(info.semaphore), info.value)
    };
    WaitForFences: after |it, call, result| waited(call.state, result);
    GetFenceStatus: after |it, call, result| waited(call.state, result);
    QueueWaitIdle: after |it, call, result| waited(call.state, result);
    DeviceWaitIdle: after |it, call, result| waited(call.state, result);
    WaitSemaphores: after |it, call, result| waited(call.state, result);
    GetSemaphoreCounterValue: after |it, call, result| {
        if lock(&call.state.memories).in_flight.see(call.state.ids.of(it.semaphore), *it.p_value) {
            waited(call.state, result);
        }
    };
}
