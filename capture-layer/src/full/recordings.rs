//! Encodes each command buffer's commands, with no lock, and stores them when it ends.

use super::hooks::{Rewrite, Watched, watch};
use super::{State, lock};
use crate::device::Device;
use crate::handle_map::HandleMap;
use crate::raw;
use ash::vk::{self, Handle};
use pcreplay_calls::commands::{BeginCommandBuffer, CmdDrawMultiEXT, CmdDrawMultiIndexedEXT};
use pcreplay_calls::{Bytes, Encoder, Id, PIECE_BYTES, Record, Stored};
use std::cell::UnsafeCell;
use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

static RECORDERS: LazyLock<HandleMap<Slot>> = LazyLock::new(HandleMap::default);

#[derive(Default)]
struct Slot(UnsafeCell<Option<Recorder>>);

// SAFETY: Vulkan makes the application keep to one thread at a time with a command buffer.
unsafe impl Sync for Slot {}

pub struct Recorder {
    pub device: Arc<Device>,
    id: Id,
    family: u32,
    is_primary: bool,
    commands: Vec<u8>,
}

pub struct Pool {
    family: u32,
    pub buffers: HashSet<vk::CommandBuffer>,
}

/// # Safety
/// No other thread is using the command buffer, and the reference ends with the Vulkan call.
#[inline(always)]
pub unsafe fn of<'a>(handle: u64) -> Option<&'a mut Recorder> {
    // SAFETY: by this function's contract; slots are never freed.
    unsafe { (*RECORDERS.get(handle)?.0.get()).as_mut() }
}

impl Recorder {
    /// # Safety
    /// Each pointer that Vulkan would follow is valid.
    #[inline(always)]
    pub unsafe fn store<A: Stored>(&mut self, arguments: A) {
        let Some(state) = self.device.full.as_deref() else { return };
        // SAFETY: by this function's contract.
        if let Some(structure) = unsafe { Encoder::append(&mut self.commands, &state.ids, arguments) } {
            state.left_out(structure);
        }
    }
}

/// # Safety
/// The buffers have just been allocated from `info`.
unsafe fn allocate(
    call: &Watched<'_>,
    info: &vk::CommandBufferAllocateInfo<'_>,
    buffers: &[vk::CommandBuffer],
) {
    let mut tables = lock(&call.state.tables);
    let Some(pool) = tables.command_pools.get_mut(&info.command_pool) else { return };
    for &buffer in buffers {
        pool.buffers.insert(buffer);
        let recorder = Recorder {
            device: Arc::clone(call.device),
            id: call.state.ids.make(buffer),
            family: pool.family,
            is_primary: info.level == vk::CommandBufferLevel::PRIMARY,
            commands: Vec::new(),
        };
        // SAFETY: the application has not seen the handle yet.
        RECORDERS.insert(buffer.as_raw(), |slot| unsafe { *slot.0.get() = Some(recorder) });
    }
}

/// # Safety
/// No other thread is using the buffers.
pub unsafe fn free<'a>(state: &State, buffers: impl IntoIterator<Item = &'a vk::CommandBuffer>) {
    for &buffer in buffers {
        // SAFETY: by this function's contract.
        RECORDERS.remove(buffer.as_raw(), |slot| unsafe { (*slot.0.get()).take() });
        if let id @ 1.. = state.ids.forget(buffer) {
            state.record(&Record::FreeCommandBuffer(id));
        }
    }
}

/// The light hook has run, so the pushes are in its finished recording.
fn end(call: &Watched<'_>, recorder: &Recorder) {
    let light = crate::recorder::finished(vk::CommandBuffer::from_raw(call.first));
    let pieces = recorder.commands.chunks(PIECE_BYTES).map(|piece| Record::Commands(Bytes(piece)));
    let blocks = light.iter().flat_map(|light| light.blocks()).map(|block| Record::Block(Bytes(block)));
    let mut records =
        pieces.chain(blocks).chain([Record::Recorded { buffer: recorder.id, family: recorder.family }]);
    call.device.trace(|trace| records.try_for_each(|record| trace.record(call.state.device, &record)));
}

watch! {
    CreateCommandPool: after |it, call, _result| {
        let pool = Pool { family: (*it.p_create_info).queue_family_index, buffers: HashSet::new() };
        lock(&call.state.tables).command_pools.insert(*it.p_command_pool, pool)
    };
    DestroyCommandPool: before |it, call| {
        let pool = lock(&call.state.tables).command_pools.remove(&it.command_pool);
        free(call.state, pool.iter().flat_map(|pool| &pool.buffers))
    };
    AllocateCommandBuffers: after |it, call, _result| {
        let info = &*it.p_allocate_info;
        allocate(call, info, raw::slice(it.p_command_buffers, info.command_buffer_count))
    };
    FreeCommandBuffers: before |it, call| {
        let buffers = raw::slice(it.p_command_buffers, it.command_buffer_count);
        if let Some(pool) = lock(&call.state.tables).command_pools.get_mut(&it.command_pool) {
            free(call.state, buffers.iter().filter(|buffer| pool.buffers.remove(buffer)));
        }
    };
    EndCommandBuffer: after |it, call, _result| of(call.first).map(|recorder| end(call, recorder));
}

impl Rewrite for BeginCommandBuffer {
    unsafe fn record(&self, recorder: &mut Recorder) {
        recorder.commands.clear();
        // SAFETY: the call is valid.
        let mut info = unsafe { self.p_begin_info.as_ref() }.copied().unwrap_or_default();
        if recorder.is_primary {
            // A primary's may be garbage.
            info.p_inheritance_info = std::ptr::null();
        }
        // SAFETY: what is left of the call is valid.
        unsafe { recorder.store(Self { p_begin_info: &info }) };
    }
}

/// # Safety
/// There are `count` items, `stride` bytes apart.
unsafe fn packed<T>(first: *const T, count: u32, stride: u32) -> Vec<T> {
    // SAFETY: by this function's contract.
    (0..count as usize)
        .map(|index| unsafe { first.byte_add(index * stride as usize).read_unaligned() })
        .collect()
}

impl Rewrite for CmdDrawMultiEXT {
    unsafe fn record(&self, recorder: &mut Recorder) {
        // SAFETY: the call is valid, and so is its copy.
        unsafe {
            let draws = packed(self.p_vertex_info, self.draw_count, self.stride);
            recorder.store(Self { p_vertex_info: draws.as_ptr(), stride: 0, ..*self });
        }
    }
}

impl Rewrite for CmdDrawMultiIndexedEXT {
    unsafe fn record(&self, recorder: &mut Recorder) {
        // SAFETY: the call is valid, and so is its copy.
        unsafe {
            let draws = packed(self.p_index_info, self.draw_count, self.stride);
            recorder.store(Self { p_index_info: draws.as_ptr(), stride: 0, ..*self });
        }
    }
}
