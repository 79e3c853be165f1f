//! Follows descriptors that the program keeps in its own memory, in descriptor heaps and descriptor buffers.
//!
//! Each is stored with the bytes that the driver made of it. Replay finds it in memory by those.

use super::descriptors::bind_points;
use super::{store_call, store_command};
use crate::light::prelude::*;
use crate::state::Full;
use pcreplay_calls::Record;

/// A program may give a descriptor more room than the driver fills, and need not copy the rest.
fn filled(full: &Full, room: &vk::HostAddressRangeEXT, ty: vk::DescriptorType) -> vk::HostAddressRangeEXT {
    vk::HostAddressRangeEXT { size: room.size.min(full.heap_sizes.of(ty) as usize), ..*room }
}

pub fn write_resources(full: &Full, call: &Done<WriteResourceDescriptorsEXT>) {
    let pairs = call.descriptors().iter().zip(call.resources());
    let rooms: Vec<_> = pairs.map(|(room, resource)| filled(full, room, resource.ty)).collect();
    // SAFETY: there is still a room for each resource, and none has grown.
    unsafe { store_call(full, &WriteResourceDescriptorsEXT { p_descriptors: rooms.as_ptr(), ..****call }) };
}

pub fn write_samplers(full: &Full, call: &Done<WriteSamplerDescriptorsEXT>) {
    let rooms: Vec<_> =
        call.descriptors().iter().map(|room| filled(full, room, vk::DescriptorType::SAMPLER)).collect();
    // SAFETY: there is still a room for each sampler, and none has grown.
    unsafe { store_call(full, &WriteSamplerDescriptorsEXT { p_descriptors: rooms.as_ptr(), ..****call }) };
}

pub fn create_set_layout(full: &Full, call: &Done<CreateDescriptorSetLayout>) {
    use vk::DescriptorSetLayoutCreateFlags as Flags;
    let (info, handle) = (call.create_info(), *call.set_layout());
    let lies_in_buffers = info.flags.contains(Flags::DESCRIPTOR_BUFFER_EXT)
        && !info.flags.intersects(Flags::PUSH_DESCRIPTOR_KHR | Flags::EMBEDDED_IMMUTABLE_SAMPLERS_EXT);
    let Some(next) = full.descriptor_buffers.as_ref().filter(|_| lies_in_buffers) else { return };
    let numbers = info.bindings().iter().filter(|it| it.descriptor_count > 0).map(|it| it.binding);
    let (device, mut size) = (full.next.handle(), 0);
    let offset_of = |binding| {
        let mut offset = 0;
        // SAFETY: the layout has just been created for descriptor buffers, with this binding.
        unsafe { (next.get_descriptor_set_layout_binding_offset_ext)(device, handle, binding, &mut offset) };
        (binding, offset)
    };
    let offsets = numbers.map(offset_of).collect();
    // SAFETY: the layout has just been created for descriptor buffers.
    unsafe { (next.get_descriptor_set_layout_size_ext)(device, handle, &mut size) };
    full.record(&Record::SetLayout { layout: full.ids.of(handle), size, offsets });
}

pub fn set_offsets2(buffer: &mut CommandBuffer, call: &Call<CmdSetDescriptorBufferOffsets2EXT>) {
    let info = call.set_descriptor_buffer_offsets_info();
    let vk::SetDescriptorBufferOffsetsInfoEXT {
        layout,
        first_set,
        set_count,
        p_buffer_indices,
        p_offsets,
        ..
    } = **info;
    for pipeline_bind_point in bind_points(info.stage_flags) {
        let older = CmdSetDescriptorBufferOffsetsEXT {
            pipeline_bind_point,
            layout,
            first_set,
            set_count,
            p_buffer_indices,
            p_offsets,
        };
        // SAFETY: the two forms of the command ask the same of their pointers.
        unsafe { store_command(buffer, &older) };
    }
}

pub fn bind_samplers2(buffer: &mut CommandBuffer, call: &Call<CmdBindDescriptorBufferEmbeddedSamplers2EXT>) {
    let info = call.bind_descriptor_buffer_embedded_samplers_info();
    for pipeline_bind_point in bind_points(info.stage_flags) {
        let older = CmdBindDescriptorBufferEmbeddedSamplersEXT {
            pipeline_bind_point,
            layout: info.layout,
            set: info.set,
        };
        // SAFETY: the command has no pointer.
        unsafe { store_command(buffer, &older) };
    }
}
