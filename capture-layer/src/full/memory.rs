//! Records device memory, and the buffers that lie in it.

use crate::light::objects::buffer_usage;
use crate::light::prelude::*;
use crate::state::full::{Full, Resource};
use crate::state::memory::{Access, Allocation, Kind, Mapping, clear};
use pcreplay_calls::{Binding, Record};
use std::ops::Range;

fn span(offset: u64, size: u64) -> Range<u64> {
    offset..offset.saturating_add(size)
}

pub fn allocate(full: &Full, call: &Done<AllocateMemory>) {
    let (info, handle) = (call.allocate_info(), *call.memory());
    if let Some(file) =
        info.find::<vk::ImportMemoryFdInfoKHR<'_>>().filter(|file| !file.handle_type.is_empty())
    {
        full.left_out(file.s_type);
    }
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
        if imported.is_none() && !has_defined_contents(info) {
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
        let kind = Kind { is_coherent, is_external: is_exported || imported.is_some() };
        full.memories().add(handle, Allocation::new(id, size, kind, imported));
    }
}

/// Whether new memory starts with contents that the program may rely on.
fn has_defined_contents(info: &Valid<vk::MemoryAllocateInfo<'static>>) -> bool {
    info.find::<vk::ImportMemoryFdInfoKHR<'_>>().is_some_and(|file| !file.handle_type.is_empty())
        || info
            .find::<vk::MemoryAllocateFlagsInfo<'_>>()
            .is_some_and(|it| it.flags.contains(vk::MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT))
}

pub fn free(full: &Full, call: &FreeMemory) {
    full.memories().remove(call.memory);
    if let id @ 1.. = full.ids.destroy(call.memory) {
        full.record(&Record::Free(id));
    }
}

pub fn map(full: &Full, call: &Done<MapMemory>) {
    // SAFETY: the driver has just mapped these bytes. `unmap` and `free` drop the mapping before the driver ends it.
    let mapping = unsafe { Mapping::new(call.data(), span(call.offset, call.size)) };
    full.memories().map(call.memory, mapping);
}

pub fn map2(full: &Full, call: &Done<MapMemory2>) {
    let info = call.memory_map_info();
    // SAFETY: the driver has just mapped these bytes. `unmap` and `free` drop the mapping before the driver ends it.
    let mapping = unsafe { Mapping::new(call.data(), span(info.offset, info.size)) };
    full.memories().map(info.memory, mapping);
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
    let read_only = Usage::TRANSFER_SRC
        | Usage::UNIFORM_TEXEL_BUFFER
        | Usage::UNIFORM_BUFFER
        | Usage::INDEX_BUFFER
        | Usage::VERTEX_BUFFER
        | Usage::INDIRECT_BUFFER
        | Usage::CONDITIONAL_RENDERING_EXT;
    let usage = buffer_usage(call.create_info());
    let access = Access {
        reads: usage != Usage::TRANSFER_DST,
        writes: !read_only.contains(usage),
        is_indirect: false,
    };
    full.tables().unbound_buffers.insert(*call.buffer(), Resource { size: call.create_info().size, access });
}

pub fn destroy_buffer(full: &Full, call: &DestroyBuffer) {
    full.tables().unbound_buffers.remove(&call.buffer);
    full.memories().unbind(full.ids.of(call.buffer));
}

/// Records where a buffer or an image lies.
pub fn bind(full: &Full, binding: Binding, memory: vk::DeviceMemory, resource: Resource) {
    full.record(&Record::Bind(binding));
    full.memories().bind(binding.resource, memory, span(binding.offset, resource.size), resource.access);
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
    full.record(&Record::Address { buffer, address: call.result });
}
