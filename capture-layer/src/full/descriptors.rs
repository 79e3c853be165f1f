//! Follows descriptor sets. An update by template is stored as the writes that it stands for. The newer forms of
//! binding and pushing are stored as the older ones, which more devices have.

use super::commands::packed;
use super::{store_call, store_command, writes};
use crate::light::prelude::*;
use crate::state::full::{Full, Template};
use pcreplay_calls::Payload;
use std::ffi::c_void;
use std::ptr::null;
use std::sync::PoisonError;

/// The descriptors of one entry of a template, side by side. Only the field for the entry's type is filled.
#[derive(Default)]
struct Descriptors {
    images: Vec<vk::DescriptorImageInfo>,
    buffers: Vec<vk::DescriptorBufferInfo>,
    views: Vec<vk::BufferView>,
    inline: Option<vk::WriteDescriptorSetInlineUniformBlock<'static>>,
}

impl Descriptors {
    /// # Safety
    /// `data` is laid out as `entry` says.
    unsafe fn read(entry: &vk::DescriptorUpdateTemplateEntry, data: *const c_void) -> Self {
        let (first, count, mut this) =
            (data.wrapping_byte_add(entry.offset), entry.descriptor_count, Self::default());
        // SAFETY: the entry gives the type, the count and the stride of what lies at its offset.
        unsafe {
            match Payload::of(entry.descriptor_type) {
                Payload::Image => this.images = packed(first.cast(), count, entry.stride),
                Payload::Buffer => this.buffers = packed(first.cast(), count, entry.stride),
                Payload::TexelBuffer => this.views = packed(first.cast(), count, entry.stride),
                Payload::Chained => {
                    let data_size = if entry.descriptor_type == vk::DescriptorType::INLINE_UNIFORM_BLOCK {
                        count
                    } else {
                        0
                    };
                    this.inline = Some(vk::WriteDescriptorSetInlineUniformBlock {
                        data_size,
                        p_data: first,
                        ..Default::default()
                    });
                }
            }
        }
        this
    }
}

/// Gives `store` the template's bind point and its writes to `set`. The writes are valid while `store` runs.
///
/// # Safety
/// `data` is laid out as the template says.
unsafe fn expand(
    full: &Full,
    template: vk::DescriptorUpdateTemplate,
    set: vk::DescriptorSet,
    data: *const c_void,
    store: impl FnOnce(vk::PipelineBindPoint, &[vk::WriteDescriptorSet<'static>]),
) {
    let templates = full.templates.read().unwrap_or_else(PoisonError::into_inner);
    let Some(template) = templates.get(&template) else { return };
    // SAFETY: these are the entries of the template that `data` follows.
    let all: Vec<_> =
        template.entries.iter().map(|entry| unsafe { Descriptors::read(entry, data) }).collect();
    let writes = template.entries.iter().zip(&all).map(|(entry, descriptors)| vk::WriteDescriptorSet {
        p_next: descriptors.inline.as_ref().map_or(null(), std::ptr::from_ref).cast(),
        dst_set: set,
        dst_binding: entry.dst_binding,
        dst_array_element: entry.dst_array_element,
        descriptor_count: entry.descriptor_count,
        descriptor_type: entry.descriptor_type,
        p_image_info: descriptors.images.as_ptr(),
        p_buffer_info: descriptors.buffers.as_ptr(),
        p_texel_buffer_view: descriptors.views.as_ptr(),
        ..Default::default()
    });
    store(template.point, &writes.collect::<Vec<_>>());
}

pub fn update_with_template(full: &Full, call: &Call<UpdateDescriptorSetWithTemplate>) {
    // SAFETY: Vulkan requires the data to follow the template, and the writes outlive the closure.
    unsafe {
        expand(full, call.descriptor_update_template, call.descriptor_set, call.p_data, |_, writes| {
            let update = UpdateDescriptorSets {
                descriptor_write_count: writes.len() as u32,
                p_descriptor_writes: writes.as_ptr(),
                descriptor_copy_count: 0,
                p_descriptor_copies: null(),
            };
            writes::add_descriptors(full, Valid::new(&update).descriptor_writes());
            store_call(full, &update);
        });
    }
}

/// # Safety
/// `writes` are valid.
unsafe fn store_push(
    buffer: &mut CommandBuffer,
    pipeline_bind_point: vk::PipelineBindPoint,
    layout: vk::PipelineLayout,
    set: u32,
    writes: &[vk::WriteDescriptorSet<'static>],
) {
    let (descriptor_write_count, p_descriptor_writes) = (writes.len() as u32, writes.as_ptr());
    let push = CmdPushDescriptorSet {
        pipeline_bind_point,
        layout,
        set,
        descriptor_write_count,
        p_descriptor_writes,
    };
    // SAFETY: the only pointer leads to `writes`.
    unsafe {
        writes::push_descriptors(buffer, Valid::new(&push));
        store_command(buffer, &push);
    }
}

pub fn push_with_template(buffer: &mut CommandBuffer, call: &Valid<CmdPushDescriptorSetWithTemplate>) {
    let device = buffer.device.clone();
    let Some(full) = device.full.as_deref() else { return };
    // SAFETY: Vulkan requires the data to follow the template, and the writes outlive the closure.
    unsafe {
        expand(
            full,
            call.descriptor_update_template,
            vk::DescriptorSet::null(),
            call.p_data,
            |point, writes| {
                store_push(buffer, point, call.layout, call.set, writes);
            },
        );
    }
}

pub fn push_with_template2(buffer: &mut CommandBuffer, call: &Call<CmdPushDescriptorSetWithTemplate2>) {
    let vk::PushDescriptorSetWithTemplateInfoKHR { descriptor_update_template, layout, set, p_data, .. } =
        **call.push_descriptor_set_with_template_info();
    let older = CmdPushDescriptorSetWithTemplate { descriptor_update_template, layout, set, p_data };
    // SAFETY: the two forms of the command ask the same of their pointer.
    push_with_template(buffer, unsafe { Valid::new(&older) });
}

pub fn bind_points(stages: vk::ShaderStageFlags) -> impl Iterator<Item = vk::PipelineBindPoint> {
    use vk::{PipelineBindPoint as Point, ShaderStageFlags as Stages};
    let graphics = stages.intersects(Stages::ALL_GRAPHICS | Stages::TASK_EXT | Stages::MESH_EXT);
    graphics
        .then_some(Point::GRAPHICS)
        .into_iter()
        .chain(stages.contains(Stages::COMPUTE).then_some(Point::COMPUTE))
}

pub fn bind_sets2(buffer: &mut CommandBuffer, call: &Call<CmdBindDescriptorSets2>) {
    let info = call.bind_descriptor_sets_info();
    for pipeline_bind_point in bind_points(info.stage_flags) {
        let older = CmdBindDescriptorSets {
            pipeline_bind_point,
            layout: info.layout,
            first_set: info.first_set,
            descriptor_set_count: info.descriptor_set_count,
            p_descriptor_sets: info.p_descriptor_sets,
            dynamic_offset_count: info.dynamic_offset_count,
            p_dynamic_offsets: info.p_dynamic_offsets,
        };
        // SAFETY: the two forms of the command ask the same of their pointers.
        unsafe { store_command(buffer, &older) };
    }
}

pub fn push_set2(buffer: &mut CommandBuffer, call: &Call<CmdPushDescriptorSet2>) {
    let info = call.push_descriptor_set_info();
    let writes: Vec<_> = info.descriptor_writes().iter().map(|write| **write).collect();
    for point in bind_points(info.stage_flags) {
        // SAFETY: the writes are copies of the program's own.
        unsafe { store_push(buffer, point, info.layout, info.set, &writes) };
    }
}

pub fn allocate(full: &Full, call: &Done<AllocateDescriptorSets>) {
    let pool = call.allocate_info().descriptor_pool;
    full.tables().descriptor_pools.entry(pool).or_default().extend(call.descriptor_sets());
}

pub fn free(full: &Full, call: &Call<FreeDescriptorSets>) {
    if let Some(sets) = full.tables().descriptor_pools.get_mut(&call.descriptor_pool) {
        call.descriptor_sets().iter().for_each(|set| _ = sets.remove(set));
    }
}

fn empty_pool(full: &Full, pool: vk::DescriptorPool) {
    let sets = full.tables().descriptor_pools.remove(&pool);
    sets.into_iter().flatten().for_each(|set| _ = full.ids.destroy(set));
}

pub fn reset_pool(full: &Full, call: &ResetDescriptorPool) {
    empty_pool(full, call.descriptor_pool);
}

pub fn destroy_pool(full: &Full, call: &DestroyDescriptorPool) {
    empty_pool(full, call.descriptor_pool);
}

pub fn create_template(full: &Full, call: &Done<CreateDescriptorUpdateTemplate>) {
    let info = call.create_info();
    let template =
        Template { point: info.pipeline_bind_point, entries: info.descriptor_update_entries().to_vec() };
    full.templates
        .write()
        .unwrap_or_else(PoisonError::into_inner)
        .insert(*call.descriptor_update_template(), template);
}

pub fn destroy_template(full: &Full, call: &DestroyDescriptorUpdateTemplate) {
    full.templates.write().unwrap_or_else(PoisonError::into_inner).remove(&call.descriptor_update_template);
}
