//! Notes what commands and shaders may write, so that only that has to be read back from uncached memory.

use super::stores;
use crate::light::prelude::*;
use crate::state::Full;
use crate::state::memory::Stores;
use pcreplay_calls::TexelBlock;
use std::sync::atomic::Ordering::Relaxed;

/// A size of `vk::WHOLE_SIZE` reaches the buffer's end.
fn write(commands: &mut CommandBuffer, buffer: vk::Buffer, offset: u64, size: u64) {
    if let Some(full) = commands.device.full.as_deref().filter(|full| full.shadowed_types != 0) {
        let (id, effects) = (full.ids.of(buffer), &mut commands.calls.effects);
        effects.written.push((id, offset..offset.saturating_add(size)));
        effects.named.push(id);
    }
}

pub fn fill(commands: &mut CommandBuffer, call: &CmdFillBuffer) {
    write(commands, call.dst_buffer, call.dst_offset, call.size);
}

pub fn update(commands: &mut CommandBuffer, call: &CmdUpdateBuffer) {
    write(commands, call.dst_buffer, call.dst_offset, call.data_size);
}

pub fn copy(commands: &mut CommandBuffer, call: &Call<CmdCopyBuffer>) {
    call.regions().iter().for_each(|it| write(commands, call.dst_buffer, it.dst_offset, it.size));
}

pub fn copy2(commands: &mut CommandBuffer, call: &Call<CmdCopyBuffer2>) {
    let info = call.copy_buffer_info();
    info.regions().iter().for_each(|it| write(commands, info.dst_buffer, it.dst_offset, it.size));
}

/// The two versions of a region differ in nothing that matters here.
macro_rules! copy_image {
    ($commands:ident, $info:expr) => {
        let format = $commands
            .device
            .full
            .as_ref()
            .and_then(|full| Some(full.tables().images.get(&$info.src_image)?.format));
        for region in $info.regions() {
            let (layers, vk::Extent3D { width, height, depth }) =
                (region.image_subresource, region.image_extent);
            let pitch = [region.buffer_row_length, region.buffer_image_height];
            let size = format.and_then(|it| {
                TexelBlock::of(it, layers.aspect_mask)?.span(
                    pitch,
                    [width, height, depth],
                    layers.layer_count,
                )
            });
            write($commands, $info.dst_buffer, region.buffer_offset, size.unwrap_or(vk::WHOLE_SIZE));
        }
    };
}

pub fn copy_image(commands: &mut CommandBuffer, call: &Call<CmdCopyImageToBuffer>) {
    copy_image!(commands, call);
}

pub fn copy_image2(commands: &mut CommandBuffer, call: &Call<CmdCopyImageToBuffer2>) {
    copy_image!(commands, call.copy_image_to_buffer_info());
}

pub fn copy_queries(commands: &mut CommandBuffer, call: &CmdCopyQueryPoolResults) {
    // A lone query may have no stride, and no query has more results than fit in this.
    const LARGEST_RESULT: u64 = 256;
    write(
        commands,
        call.dst_buffer,
        call.dst_offset,
        call.stride.saturating_mul(call.query_count.into()).saturating_add(LARGEST_RESULT),
    );
}

pub fn mark(commands: &mut CommandBuffer, call: &CmdWriteBufferMarkerAMD) {
    write(commands, call.dst_buffer, call.dst_offset, 4);
}

pub fn mark2(commands: &mut CommandBuffer, call: &CmdWriteBufferMarker2AMD) {
    write(commands, call.dst_buffer, call.dst_offset, 4);
}

pub fn bind_feedback(commands: &mut CommandBuffer, call: &Call<CmdBindTransformFeedbackBuffersEXT>) {
    for (index, (&buffer, &offset)) in call.buffers().iter().zip(call.offsets()).enumerate() {
        write(commands, buffer, offset, call.sizes().get(index).copied().unwrap_or(vk::WHOLE_SIZE));
    }
}

pub fn end_feedback(commands: &mut CommandBuffer, call: &Call<CmdEndTransformFeedbackEXT>) {
    for (index, &buffer) in call.counter_buffers().iter().enumerate() {
        write(commands, buffer, call.counter_buffer_offsets().get(index).copied().unwrap_or(0), 4);
    }
}

/// Takes a new module, pipeline or shader object. `stores` is asked only on a device where that matters.
pub fn add_shaders(full: &Full, handle: impl Handle, stores: impl FnOnce() -> Stores) {
    if let Some(stores) = (full.shadowed_types != 0).then(stores).filter(|&it| it != Stores::default()) {
        full.stores.insert(full.ids.of(handle), |slot| slot.store(stores.0, Relaxed));
    }
}

pub fn stores_of(full: &Full, handle: impl Handle) -> Stores {
    Stores(full.stores.get(full.ids.of(handle)).map_or(0, |slot| slot.load(Relaxed)))
}

pub fn stores_of_stage(full: &Full, stage: &Valid<vk::PipelineShaderStageCreateInfo<'static>>) -> Stores {
    match stage.find::<vk::ShaderModuleCreateInfo<'_>>() {
        _ if !stage.module.is_null() => stores_of(full, stage.module),
        Some(inline) => stores::of(inline.code()),
        None => Stores::ANY,
    }
}

fn bind(commands: &mut CommandBuffer, handle: impl Handle) {
    if let Some(full) = commands.device.full.as_deref().filter(|full| full.shadowed_types != 0) {
        let mut stores = stores_of(full, handle);
        // A descriptor that lies in the program's memory names its buffer by an address.
        if full.has_descriptor_memory && stores != Stores::default() {
            stores = Stores::ANY;
        }
        commands.calls.effects.stores.add(stores);
    }
}

pub fn bind_pipeline(commands: &mut CommandBuffer, call: &CmdBindPipeline) {
    bind(commands, call.pipeline);
}

pub fn bind_shaders(commands: &mut CommandBuffer, call: &Call<CmdBindShadersEXT>) {
    call.shaders().iter().for_each(|&shader| bind(commands, shader));
}

/// Notes the bytes that storage descriptors lead to. A dynamic offset may move those anywhere further on.
pub fn add_descriptors(full: &Full, writes: &[Valid<vk::WriteDescriptorSet<'static>>]) {
    use vk::DescriptorType as Type;
    for write in writes.iter().filter(|it| {
        full.shadowed_types != 0
            && matches!(it.descriptor_type, Type::STORAGE_BUFFER | Type::STORAGE_BUFFER_DYNAMIC)
    }) {
        // SAFETY: a valid write of these types has a buffer's info for each of its descriptors.
        for info in unsafe { crate::valid::slice(write.p_buffer_info, write.descriptor_count) } {
            let size =
                if write.descriptor_type == Type::STORAGE_BUFFER { info.range } else { vk::WHOLE_SIZE };
            full.memories().allow_stores(
                full.ids.of(info.buffer),
                info.offset..info.offset.saturating_add(size),
                Stores::THROUGH_DESCRIPTORS,
            );
        }
    }
}

pub fn update_descriptors(full: &Full, call: &Call<UpdateDescriptorSets>) {
    add_descriptors(full, call.descriptor_writes());
}

pub fn push_descriptors(commands: &mut CommandBuffer, call: &Valid<CmdPushDescriptorSet>) {
    commands.device.full.iter().for_each(|full| add_descriptors(full, call.descriptor_writes()));
}

pub fn create_view(full: &Full, call: &Done<CreateBufferView>) {
    let vk::BufferViewCreateInfo { buffer, offset, range, .. } = **call.create_info();
    full.memories().allow_stores(
        full.ids.of(buffer),
        offset..offset.saturating_add(range),
        Stores::THROUGH_DESCRIPTORS,
    );
}
