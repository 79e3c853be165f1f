//! What only a full capture does at each command: it stores all that frame replay needs.

pub mod commands;
pub mod descriptor_memory;
pub mod descriptors;
pub mod events;
pub mod images;
pub mod memory;
mod names;
pub mod pipelines;
pub mod queues;
mod stores;
pub mod writes;

use crate::light::prelude::*;
use crate::state::Full;
use names::Naming;
use pcreplay_calls::{Bytes, Encoder, RECORD_BYTES, Record, Stored};
use std::ops::Deref;

/// A device in a full capture.
pub struct FullDevice<'a> {
    pub light: &'a Device,
    pub full: &'a Full,
}

impl Deref for FullDevice<'_> {
    type Target = Full;

    fn deref(&self) -> &Full {
        self.full
    }
}

/// Stores a command that goes to the device.
///
/// # Safety
/// As for [`Encoder::append`].
pub unsafe fn store_call<A: Stored>(full: &Full, arguments: &A) {
    let (mut bytes, mut named) = (Vec::new(), Vec::new());
    let ids = Naming::new(full, &mut named);
    // SAFETY: the arguments' pointers are valid, and the handles of new objects have been written.
    if let Some(structure) = unsafe { Encoder::append(&mut bytes, &ids, *arguments) } {
        full.left_out(structure);
    }
    // Only descriptors and views name a buffer outside a command buffer.
    named.into_iter().for_each(|buffer| full.memories().make_indirect(buffer));
    if bytes.len() > RECORD_BYTES {
        let name = A::names()[0].to_string_lossy();
        return full.unreplayable(&format!("{name} with more than {RECORD_BYTES} bytes"));
    }
    full.record(&Record::Call(Bytes(&bytes)));
}

/// Adds a command to a command buffer's encoded ones. That takes no lock.
///
/// # Safety
/// Each pointer that Vulkan would follow is valid.
#[inline(always)]
pub unsafe fn store_command<A: Stored>(buffer: &mut CommandBuffer, arguments: &A) {
    let Some(full) = buffer.device.full.as_deref() else { return };
    let ids = Naming::new(full, &mut buffer.calls.effects.named);
    // SAFETY: the arguments' pointers are valid, and a recorded command creates no objects.
    if let Some(structure) = unsafe { Encoder::append(&mut buffer.calls.bytes, &ids, *arguments) } {
        full.left_out(structure);
    }
}
