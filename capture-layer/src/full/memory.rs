//! Records device memory, and the buffers that lie in it.

use crate::light::objects::buffer_usage;
use crate::light::prelude::*;
use crate::state::full::{Full, Resource};
use crate::state::memory::{Access, Allocation, Kind, Mapping, Stores, clear};
use pcreplay_calls::{Binding, Record, device_can_write};
use std::ffi::c_void;
use std::ops::Range;
use std::sync::atomic::Ordering;

fn span(offset: u64, size: u64) -> Range<u64> {
    offset..offset.saturating_add(size)
}

pub fn allocate(full: &Full, call: &Done<AllocateMemory>) {
    let (info, handle) = (call.allocate_info(), *call.memory());
    let is_from_file = info
        .find::<vk::ImportMemoryFdInfoKHR<'_>>()
        .filter(|file| !file.handle_type.is_empty())
        .inspect(|file| full.left_out(file.s_type))
        .is_some();
    let (id, size) = (full.ids.create(handle), info.allocation_size);
    let host =
        info.find::<vk::ImportMemoryHostPointerInfoEXT<'_>>().filter(|host| !host.handle_type.is_empty());
    // SAFETY: the program must keep imported memory until it frees the allocation, and `free` drops the mapping then.
    let imported = host.map(|host| unsafe { Mapping::new(host.p_host_pointer.cast(), 0..size) });
    let host_visible =
        imported.is_some() || full.mappable_types.unbounded_shr(info.memory_type_index) & 1 == 1;
    full.record(&Record::Allocate { memory: id, size, host_visible });
    if host_visible {
        let is_exported =
            info.find::<vk::ExportMemoryAllocateInfo<'_>>().is_some_and(|it| !it.handle_types.is_empty());
        let is_coherent =
            imported.is_some() || full.coherent_types.unbounded_shr(info.memory_type_index) & 1 == 1;
        if imported.is_none() && !is_from_file && !is_zeroed(info) {
            // SAFETY: the memory has just been allocated with this size, and the program doesn't have its handle yet.
            unsafe {
                clear(
                    &full.next,
                    handle,
                    size,
                    full.cached_types.unbounded_shr(info.memory_type_index) & 1 == 1,
                )
            };
        }
        let (type_index, is_external) =
            (info.memory_type_index, is_exported || imported.is_some() || is_from_file);
        let is_dedicated = info
            .find::<vk::MemoryDedicatedAllocateInfo<'_>>()
            .is_some_and(|it| !it.buffer.is_null() || !it.image.is_null());
        let needs_shadow = !is_external && full.shadowed_types.unbounded_shr(type_index) & 1 == 1;
        let kind = Kind { type_index, is_coherent, is_external, is_dedicated, needs_shadow };
        full.memories().add(handle, Allocation::new(id, size, kind, imported));
    }
}

fn is_zeroed(info: &Valid<vk::MemoryAllocateInfo<'static>>) -> bool {
    info.find::<vk::MemoryAllocateFlagsInfo<'_>>()
        .is_some_and(|it| it.flags.contains(vk::MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT))
}

pub fn free(full: &Full, call: &FreeMemory) {
    full.memories().remove(call.memory);
    if let id @ 1.. = full.ids.destroy(call.memory) {
        full.record(&Record::Free(id));
    }
}

/// Takes a new mapping, and gives the program a shadow in its place if the memory is uncached.
///
/// # Safety
/// The driver has just mapped `info` and has written its address to `data`. The program's call has not returned.
unsafe fn take_mapping(
    full: &Full,
    info: &vk::MemoryMapInfoKHR<'_>,
    data: *mut *mut c_void,
) -> Result<(), vk::Result> {
    let (memory, mut memories) = (info.memory, full.memories());
    // The one flag asks for a certain address.
    let shadow = info.flags.is_empty().then(|| memories.shadow(memory)).flatten();
    // SAFETY: the program doesn't have the mapping yet, so it can be made anew. `unmap` and `free` drop each `Mapping` before the
    // driver ends it.
    unsafe {
        if let Some((start, size)) = shadow {
            if info.offset > 0 || info.size < size {
                full.next.unmap_memory(memory);
                *data = full.next.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())?;
            }
            full.has_shadows.store(true, Ordering::Relaxed);
            memories.map_shadow(memory, Mapping::new((*data).cast(), 0..size));
            *data = start.wrapping_add(info.offset as usize).cast();
        } else {
            memories.map(memory, Mapping::new((*data).cast(), span(info.offset, info.size)));
        }
    }
    Ok(())
}

pub fn map(full: &Full, call: &mut Done<MapMemory>) {
    let info = vk::MemoryMapInfoKHR::default()
        .memory(call.memory)
        .offset(call.offset)
        .size(call.size)
        .flags(call.flags);
    // SAFETY: this step runs between the driver's success and the layer's return.
    call.result = unsafe { take_mapping(full, &info, call.pp_data) }.err().unwrap_or(call.result);
}

pub fn map2(full: &Full, call: &mut Done<MapMemory2>) {
    // SAFETY: this step runs between the driver's success and the layer's return.
    call.result =
        unsafe { take_mapping(full, call.memory_map_info(), call.pp_data) }.err().unwrap_or(call.result);
}

pub fn unmap(full: &Full, call: &UnmapMemory) {
    full.memories().unmap(call.memory);
}

pub fn unmap2(full: &Full, call: &Call<UnmapMemory2>) {
    full.memories().unmap(call.memory_unmap_info().memory);
}

pub fn flush(full: &Full, call: &Call<FlushMappedMemoryRanges>) {
    let mut memories = full.memories();
    call.memory_ranges()
        .iter()
        .for_each(|range| memories.find_flushed(range.memory, span(range.offset, range.size)));
    memories.record_waiting();
}

pub fn create_buffer(full: &Full, call: &Done<CreateBuffer>) {
    use vk::BufferUsageFlags as Usage;
    let usage = buffer_usage(call.create_info());
    let access = Access {
        reads: usage != Usage::TRANSFER_DST,
        writes: device_can_write(usage),
        is_indirect: false,
        is_storage: usage.intersects(Usage::STORAGE_BUFFER | Usage::STORAGE_TEXEL_BUFFER),
        has_reserved_bytes: usage.contains(vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT),
    };
    full.tables()
        .unbound_buffers
        .insert(*call.buffer(), Resource { size: call.create_info().size, access, is_image: false });
}

pub fn destroy_buffer(full: &Full, call: &DestroyBuffer) {
    full.tables().unbound_buffers.remove(&call.buffer);
    full.memories().unbind(full.ids.of(call.buffer));
}

/// Records where a buffer or an image lies.
pub fn bind(full: &Full, binding: Binding, memory: vk::DeviceMemory, resource: Resource) {
    full.record(&Record::Bind(binding));
    full.memories().bind(
        binding.resource,
        memory,
        span(binding.offset, resource.size),
        resource.access,
        resource.is_image,
    );
}

fn bind_one_buffer(full: &Full, buffer: vk::Buffer, memory: vk::DeviceMemory, offset: u64) {
    let resource = full.tables().unbound_buffers.remove(&buffer).unwrap_or_default();
    let binding = Binding { resource: full.ids.of(buffer), memory: full.ids.of(memory), offset, rows: None };
    bind(full, binding, memory, resource);
}

pub fn bind_buffer(full: &Full, call: &BindBufferMemory) {
    bind_one_buffer(full, call.buffer, call.memory, call.memory_offset);
}

pub fn bind_buffers(full: &Full, call: &Call<BindBufferMemory2>) {
    call.bind_infos()
        .iter()
        .for_each(|info| bind_one_buffer(full, info.buffer, info.memory, info.memory_offset));
}

pub fn buffer_address(full: &Full, call: &Done<GetBufferDeviceAddress>) {
    let buffer = full.ids.of(call.info().buffer);
    full.memories().make_indirect(buffer);
    full.memories().allow_stores(buffer, 0..u64::MAX, Stores::THROUGH_ADDRESSES);
    full.record(&Record::Address { buffer, address: call.result });
}
