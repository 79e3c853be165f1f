//! Begins and ends a command buffer's encoded commands, and stores those that need more than the generated encoder.

use super::store_command;
use crate::light::prelude::*;
use crate::stack;
use crate::state::command_buffer;
use pcreplay_calls::{Bytes, PIECE_BYTES, Record};

pub fn begin(buffer: &mut CommandBuffer, call: &Call<BeginCommandBuffer>) {
    buffer.calls.bytes.clear();
    buffer.calls.effects.clear();
    let mut info = **call.begin_info();
    if buffer.calls.is_primary {
        info.p_inheritance_info = std::ptr::null();
    }
    // SAFETY: the one pointer that Vulkan ignores, a primary command buffer's inheritance info, is now null.
    unsafe { store_command(buffer, &BeginCommandBuffer { p_begin_info: &info }) };
}

/// The light step has run, so the pushes are in its finished recording.
pub fn end(buffer: &mut CommandBuffer, _: &EndCommandBuffer) {
    stack::own::run(|_| {
        let (light, calls) = (command_buffer::finished(buffer.handle), &buffer.calls);
        buffer.device.full.iter().for_each(|full| full.memories().set_effects(calls.id, &calls.effects));
        let pieces = calls.bytes.chunks(PIECE_BYTES).map(|piece| Record::Commands(Bytes(piece)));
        let blocks = light.iter().flat_map(|light| light.blocks()).map(|block| Record::Block(Bytes(block)));
        let mut records =
            pieces.chain(blocks).chain([Record::Recorded { buffer: calls.id, family: calls.effects.family }]);
        buffer
            .device
            .trace(|trace| records.try_for_each(|record| trace.record(buffer.device.facts.id, &record)));
    });
}

/// Copies `count` items that lie `stride` bytes apart.
///
/// # Safety
/// There are that many items at `first`.
pub unsafe fn packed<T>(first: *const T, count: u32, stride: usize) -> Vec<T> {
    // SAFETY: each offset is that of one of the items.
    (0..count as usize).map(|index| unsafe { first.byte_add(index * stride).read_unaligned() }).collect()
}

pub fn draw_multi(buffer: &mut CommandBuffer, call: &Call<CmdDrawMultiEXT>) {
    // SAFETY: the call gives its array's count and stride, and the copy has the same count.
    unsafe {
        let draws = packed(call.p_vertex_info, call.draw_count, call.stride as usize);
        store_command(buffer, &CmdDrawMultiEXT { p_vertex_info: draws.as_ptr(), stride: 0, ..***call });
    }
}

pub fn draw_multi_indexed(buffer: &mut CommandBuffer, call: &Call<CmdDrawMultiIndexedEXT>) {
    // SAFETY: the call gives its array's count and stride, and the copy has the same count.
    unsafe {
        let draws = packed(call.p_index_info, call.draw_count, call.stride as usize);
        store_command(buffer, &CmdDrawMultiIndexedEXT { p_index_info: draws.as_ptr(), stride: 0, ..***call });
    }
}
