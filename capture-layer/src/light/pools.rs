//! Follows command pools and their buffers.

use super::prelude::*;
use crate::state::Pool;
use crate::state::command_buffer::{self, Calls};
use crate::state::memory::Effects;
use pcreplay_calls::Record;
use pcreplay_formats::{CommandBufferId, Object, Origin};
use std::collections::HashSet;
use std::sync::Arc;

pub fn create_pool(device: &Device, call: &Done<CreateCommandPool>) {
    device.create(ObjectKind::CommandPool, *call.command_pool(), |_| None);
    let pool = Pool { family: call.create_info().queue_family_index, buffers: HashSet::new() };
    device.tables().pools.insert(*call.command_pool(), pool);
}

pub fn allocate(device: &Arc<Device>, call: &Done<AllocateCommandBuffers>) {
    let (mut tables, info) = (device.tables(), call.allocate_info());
    let Some(pool) = tables.pools.get_mut(&info.command_pool) else { return };
    let abilities = device.queue_families.get(pool.family as usize).copied().unwrap_or_default();
    for &buffer in call.command_buffers() {
        let origin = Origin {
            device: device.facts.id,
            command_buffer: CommandBufferId(device.create(ObjectKind::CommandBuffer, buffer, |_| None)),
            graphics: abilities.contains(vk::QueueFlags::GRAPHICS),
            compute: abilities.contains(vk::QueueFlags::COMPUTE),
        };
        let id = device.full.as_ref().map_or(0, |full| full.ids.create(buffer));
        let is_primary = info.level == vk::CommandBufferLevel::PRIMARY;
        let calls = Calls {
            id,
            is_primary,
            bytes: Vec::new(),
            effects: Effects { family: pool.family, ..Effects::default() },
        };
        pool.buffers.insert(buffer);
        // SAFETY: the call has not yet returned the handle to the program.
        unsafe { command_buffer::add(buffer, Arc::clone(device), origin, calls) };
    }
}

pub fn begin(buffer: &mut CommandBuffer, _: &BeginCommandBuffer) {
    buffer.begin();
}

pub fn end(buffer: &mut CommandBuffer, _: &EndCommandBuffer) {
    buffer.end();
}

pub fn reset(buffer: &mut CommandBuffer, _: &ResetCommandBuffer) {
    buffer.reset();
    let event = Event::Reset(buffer.origin.command_buffer.into());
    buffer.trace(|trace| trace.frame_event(&event));
}

pub fn reset_pool(device: &Device, call: &Call<ResetCommandPool>) {
    let tables = device.tables();
    for &buffer in tables.pools.get(&call.command_pool).iter().flat_map(|pool| &pool.buffers) {
        // SAFETY: Vulkan allows no other thread to use a pool's buffers while the pool is reset.
        unsafe { command_buffer::of(buffer) }.map(CommandBuffer::reset);
    }
    let pool =
        Object { kind: ObjectKind::CommandPool, id: device.id(ObjectKind::CommandPool, call.command_pool) };
    device.trace(|trace| trace.frame_event(&Event::Reset(pool)));
}

/// Lets go of a command buffer, and returns the id that it had.
///
/// # Safety
/// No other thread is using it.
pub unsafe fn release(device: &Device, buffer: vk::CommandBuffer) -> Option<u32> {
    // SAFETY: no other thread is using the command buffer.
    unsafe { command_buffer::remove(buffer) };
    if let Some(full) = &device.full {
        let id = full.ids.destroy(buffer);
        full.memories().set_effects(id, &Effects::default());
        full.record(&Record::FreeCommandBuffer(id));
    }
    device.remove_id(ObjectKind::CommandBuffer, buffer)
}

pub fn free(device: &Device, call: &Call<FreeCommandBuffers>) {
    let mut tables = device.tables();
    let Some(pool) = tables.pools.get_mut(&call.command_pool) else { return };
    for &buffer in call.command_buffers().iter().filter(|buffer| pool.buffers.remove(buffer)) {
        // SAFETY: Vulkan allows no other thread to use a command buffer while it is freed.
        if let Some(id) = unsafe { release(device, buffer) } {
            device.trace(|trace| trace.frame_event(&Event::Destroy(CommandBufferId(id).into())));
        }
    }
}

pub fn destroy_pool(device: &Device, call: &Call<DestroyCommandPool>) {
    let removed = device.tables().pools.remove(&call.command_pool);
    for buffer in removed.into_iter().flat_map(|pool| pool.buffers) {
        // SAFETY: Vulkan allows no other thread to use a pool's buffers while the pool is destroyed.
        unsafe { release(device, buffer) };
    }
    device.destroy(ObjectKind::CommandPool, call.command_pool);
}
