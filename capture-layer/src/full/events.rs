//! Follows events. Work that waits for the host to set one is recorded as if it waited for a timeline semaphore.

use crate::light::prelude::*;
use crate::state::Full;
use crate::state::memory::EventStep;
use pcreplay_calls::{Id, Record};

pub fn create(full: &Full, call: &Done<CreateEvent>) {
    full.ids.create(*call.event());
}

pub fn destroy(full: &Full, call: &DestroyEvent) {
    let id = full.ids.destroy(call.event);
    if full.memories().in_flight.remove_event(id) {
        full.record(&Record::DestroySemaphore(id));
    }
}

/// This may start work that was submitted before its data was written, so memory is recorded first.
pub fn set(full: &Full, call: &SetEvent) {
    let (semaphore, mut memories) = (full.ids.of(call.event), full.memories());
    if memories.in_flight.is_awaited(semaphore) {
        memories.record_all_writes();
    }
    if let Some(value) = memories.in_flight.set_event(semaphore) {
        full.record(&Record::Signal { semaphore, value });
    }
}

pub fn reset(full: &Full, call: &ResetEvent) {
    full.memories().in_flight.take_step(EventStep::Reset(full.ids.of(call.event)));
}

fn add<H: Handle + Copy>(commands: &mut CommandBuffer, step: fn(Id) -> EventStep, handles: &[H]) {
    let Some(full) = commands.device.full.as_deref() else { return };
    commands.calls.effects.events.extend(handles.iter().map(|&handle| step(full.ids.of(handle))));
}

macro_rules! commands {
    ($($function:ident: $command:ty => $step:ident, |$call:ident| $handles:expr;)*) => {$(
        pub fn $function(commands: &mut CommandBuffer, $call: &Call<$command>) {
            add(commands, EventStep::$step, $handles);
        }
    )*};
}

commands! {
    set_on_device: CmdSetEvent => Set, |call| &[call.event];
    set_on_device2: CmdSetEvent2 => Set, |call| &[call.event];
    reset_on_device: CmdResetEvent => Reset, |call| &[call.event];
    reset_on_device2: CmdResetEvent2 => Reset, |call| &[call.event];
    wait: CmdWaitEvents => Wait, |call| call.events();
    wait2: CmdWaitEvents2 => Wait, |call| call.events();
    execute: CmdExecuteCommands => Execute, |call| call.command_buffers();
}
