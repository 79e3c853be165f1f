//! Follows command pools and their buffers.

use crate::device::{Device, Pool};
use crate::raw;
use crate::recorder::{self, Recorder};
use ash::vk;
use pcreplay_formats::{CommandBufferId, Event, Object, ObjectKind, Origin};
use std::collections::HashSet;
use std::sync::Arc;

/// Records what matters only in the frames that are kept.
fn passing_event(device: &Device, event: Event) {
    device.trace(|trace| if trace.keeps_frame() { trace.writer.event(&event) } else { Ok(()) });
}

pub fn create_pool(device: &Device, info: &vk::CommandPoolCreateInfo<'_>, pool: vk::CommandPool) {
    let abilities = device.queue_families.get(info.queue_family_index as usize).copied().unwrap_or_default();
    device.create(ObjectKind::CommandPool, pool, |_| None);
    device.tables().pools.insert(pool, Pool { abilities, buffers: HashSet::new() });
}

/// # Safety
/// `buffers` has just been filled for `info`.
pub unsafe fn allocate(
    device: &Arc<Device>,
    info: &vk::CommandBufferAllocateInfo<'_>,
    buffers: *const vk::CommandBuffer,
) {
    let mut tables = device.tables();
    let Some(pool) = tables.pools.get_mut(&info.command_pool) else { return };
    // SAFETY: by this function's contract.
    for &buffer in unsafe { raw::slice(buffers, info.command_buffer_count) } {
        let origin = Origin {
            device: device.facts.id,
            command_buffer: CommandBufferId(device.create(ObjectKind::CommandBuffer, buffer, |_| None)),
            graphics: pool.abilities.contains(vk::QueueFlags::GRAPHICS),
            compute: pool.abilities.contains(vk::QueueFlags::COMPUTE),
        };
        pool.buffers.insert(buffer);
        // SAFETY: by this function's contract.
        unsafe { recorder::add(buffer, Arc::clone(device), origin) };
    }
}

pub fn reset(recorder: &mut Recorder) {
    recorder.reset();
    passing_event(&recorder.device, Event::Reset(recorder.origin.command_buffer.into()));
}

/// # Safety
/// No other thread is using the pool or its buffers.
pub unsafe fn reset_pool(device: &Device, pool: vk::CommandPool) {
    let tables = device.tables();
    for &buffer in tables.pools.get(&pool).iter().flat_map(|pool| &pool.buffers) {
        // SAFETY: by this function's contract.
        if let Some(recorder) = unsafe { recorder::of(buffer) } {
            recorder.reset();
        }
    }
    let kind = ObjectKind::CommandPool;
    passing_event(device, Event::Reset(Object { kind, id: device.id(kind, pool) }));
}

/// # Safety
/// No other thread is using the pool or its buffers.
pub unsafe fn free(device: &Device, pool: vk::CommandPool, buffers: &[vk::CommandBuffer]) {
    let mut tables = device.tables();
    let Some(pool) = tables.pools.get_mut(&pool) else { return };
    for &buffer in buffers.iter().filter(|buffer| pool.buffers.remove(buffer)) {
        // SAFETY: by this function's contract.
        unsafe { recorder::remove(buffer) };
        if let Some(id) = device.forget(ObjectKind::CommandBuffer, buffer) {
            passing_event(device, Event::Destroy(CommandBufferId(id).into()));
        }
    }
}

/// # Safety
/// No other thread is using the pool or its buffers.
pub unsafe fn destroy_pool(device: &Device, pool: vk::CommandPool) {
    let removed = device.tables().pools.remove(&pool);
    for buffer in removed.into_iter().flat_map(|pool| pool.buffers) {
        // SAFETY: by this function's contract.
        unsafe { recorder::remove(buffer) };
        device.forget(ObjectKind::CommandBuffer, buffer);
    }
    device.destroy(ObjectKind::CommandPool, pool);
}
