//! Follows descriptor sets. It stores an update by template as the writes that it stands for, and the newer
//! forms of binding and pushing as the older ones, which more devices have.

use super::hooks::{Rewrite, watch};
use super::recordings::Recorder;
use super::{State, lock};
use crate::raw;
use ash::vk;
use pcreplay_calls::Payload;
use pcreplay_calls::commands::{
    CmdBindDescriptorSets, CmdBindDescriptorSets2KHR, CmdPushDescriptorSet2KHR, CmdPushDescriptorSetKHR,
    CmdPushDescriptorSetWithTemplate2KHR, CmdPushDescriptorSetWithTemplateKHR, UpdateDescriptorSets,
};
use std::ffi::c_void;
use std::sync::PoisonError;

pub struct Template {
    point: vk::PipelineBindPoint,
    entries: Vec<vk::DescriptorUpdateTemplateEntry>,
}

/// One entry's descriptors, side by side. Each kind is made of 64-bit words.
enum Gathered {
    Words(Vec<u64>),
    Inline(vk::WriteDescriptorSetInlineUniformBlock<'static>),
}

/// # Safety
/// `data` is laid out as `entry` says.
unsafe fn gather(entry: &vk::DescriptorUpdateTemplateEntry, data: *const c_void) -> Gathered {
    let first = data.wrapping_byte_add(entry.offset);
    let bytes = match Payload::of(entry.descriptor_type) {
        Payload::Image => size_of::<vk::DescriptorImageInfo>(),
        Payload::Buffer => size_of::<vk::DescriptorBufferInfo>(),
        Payload::TexelBuffer => size_of::<vk::BufferView>(),
        Payload::Chained => {
            let is_inline = entry.descriptor_type == vk::DescriptorType::INLINE_UNIFORM_BLOCK;
            let data_size = if is_inline { entry.descriptor_count } else { 0 };
            return Gathered::Inline(vk::WriteDescriptorSetInlineUniformBlock {
                data_size,
                p_data: first,
                ..Default::default()
            });
        }
    };
    let starts =
        (0..entry.descriptor_count as usize).map(|index| first.wrapping_byte_add(index * entry.stride));
    let words =
        starts.flat_map(|start| (0..bytes / 8).map(move |word| start.cast::<u64>().wrapping_add(word)));
    // SAFETY: by this function's contract.
    Gathered::Words(words.map(|word| unsafe { word.read_unaligned() }).collect())
}

/// Gives `store` the template's bind point and its writes to `set`.
///
/// # Safety
/// `data` is laid out as the template says.
unsafe fn expand(
    state: &State,
    template: vk::DescriptorUpdateTemplate,
    set: vk::DescriptorSet,
    data: *const c_void,
    store: impl FnOnce(vk::PipelineBindPoint, u32, *const vk::WriteDescriptorSet<'static>),
) {
    let templates = state.templates.read().unwrap_or_else(PoisonError::into_inner);
    let Some(template) = templates.get(&template) else { return };
    // SAFETY: by this function's contract.
    let gathered: Vec<_> = template.entries.iter().map(|entry| unsafe { gather(entry, data) }).collect();
    let write = |(entry, gathered): (&vk::DescriptorUpdateTemplateEntry, &Gathered)| {
        let (words, p_next) = match gathered {
            Gathered::Words(words) => (words.as_ptr(), std::ptr::null()),
            Gathered::Inline(block) => (std::ptr::null(), std::ptr::from_ref(block).cast()),
        };
        vk::WriteDescriptorSet {
            p_next,
            dst_set: set,
            dst_binding: entry.dst_binding,
            dst_array_element: entry.dst_array_element,
            descriptor_count: entry.descriptor_count,
            descriptor_type: entry.descriptor_type,
            p_image_info: words.cast(),
            p_buffer_info: words.cast(),
            p_texel_buffer_view: words.cast(),
            ..Default::default()
        }
    };
    let writes: Vec<_> = template.entries.iter().zip(&gathered).map(write).collect();
    store(template.point, writes.len() as u32, writes.as_ptr());
}

impl Rewrite for CmdPushDescriptorSetWithTemplateKHR {
    unsafe fn record(&self, recorder: &mut Recorder) {
        let (device, layout, set) = (recorder.device.clone(), self.layout, self.set);
        let Some(state) = device.full.as_deref() else { return };
        let store = |pipeline_bind_point, descriptor_write_count, p_descriptor_writes| {
            let push = CmdPushDescriptorSetKHR {
                pipeline_bind_point,
                layout,
                set,
                descriptor_write_count,
                p_descriptor_writes,
            };
            // SAFETY: the writes outlive this closure.
            unsafe { recorder.store(push) };
        };
        // SAFETY: the call is valid.
        unsafe {
            expand(state, self.descriptor_update_template, vk::DescriptorSet::null(), self.p_data, store)
        };
    }
}

impl Rewrite for CmdPushDescriptorSetWithTemplate2KHR {
    unsafe fn record(&self, recorder: &mut Recorder) {
        // SAFETY: the call is valid, and so is its older form.
        unsafe {
            let vk::PushDescriptorSetWithTemplateInfoKHR {
                descriptor_update_template,
                layout,
                set,
                p_data,
                ..
            } = *self.p_push_descriptor_set_with_template_info;
            CmdPushDescriptorSetWithTemplateKHR { descriptor_update_template, layout, set, p_data }
                .record(recorder);
        }
    }
}

fn bind_points(stages: vk::ShaderStageFlags) -> impl Iterator<Item = vk::PipelineBindPoint> {
    use vk::{PipelineBindPoint as Point, ShaderStageFlags as Stages};
    let graphics = Stages::ALL_GRAPHICS | Stages::TASK_EXT | Stages::MESH_EXT;
    let all = [(graphics, Point::GRAPHICS), (Stages::COMPUTE, Point::COMPUTE)];
    all.into_iter().filter(move |pair| stages.intersects(pair.0)).map(|pair| pair.1)
}

impl Rewrite for CmdBindDescriptorSets2KHR {
    unsafe fn record(&self, recorder: &mut Recorder) {
        // SAFETY: the call is valid, and so is its older form.
        unsafe {
            let info = *self.p_bind_descriptor_sets_info;
            for pipeline_bind_point in bind_points(info.stage_flags) {
                recorder.store(CmdBindDescriptorSets {
                    pipeline_bind_point,
                    layout: info.layout,
                    first_set: info.first_set,
                    descriptor_set_count: info.descriptor_set_count,
                    p_descriptor_sets: info.p_descriptor_sets,
                    dynamic_offset_count: info.dynamic_offset_count,
                    p_dynamic_offsets: info.p_dynamic_offsets,
                });
            }
        }
    }
}

impl Rewrite for CmdPushDescriptorSet2KHR {
    unsafe fn record(&self, recorder: &mut Recorder) {
        // SAFETY: the call is valid, and so is its older form.
        unsafe {
            let info = *self.p_push_descriptor_set_info;
            for pipeline_bind_point in bind_points(info.stage_flags) {
                recorder.store(CmdPushDescriptorSetKHR {
                    pipeline_bind_point,
                    layout: info.layout,
                    set: info.set,
                    descriptor_write_count: info.descriptor_write_count,
                    p_descriptor_writes: info.p_descriptor_writes,
                });
            }
        }
    }
}

fn empty_pool(state: &State, pool: vk::DescriptorPool) {
    let sets = lock(&state.tables).descriptor_pools.remove(&pool);
    for set in sets.into_iter().flatten() {
        state.ids.forget(set);
    }
}

watch! {
    AllocateDescriptorSets: after |it, call, _result| {
        let info = &*it.p_allocate_info;
        call.state.store(*it);
        let sets = raw::slice(it.p_descriptor_sets, info.descriptor_set_count);
        lock(&call.state.tables).descriptor_pools.entry(info.descriptor_pool).or_default().extend(sets)
    };
    FreeDescriptorSets: before |it, call| {
        call.state.store(*it);
        if let Some(sets) = lock(&call.state.tables).descriptor_pools.get_mut(&it.descriptor_pool) {
            for set in raw::slice(it.p_descriptor_sets, it.descriptor_set_count) {
                sets.remove(set);
            }
        }
    };
    ResetDescriptorPool: before |it, call| (empty_pool(call.state, it.descriptor_pool), call.state.store(*it));
    DestroyDescriptorPool: before |it, call| (empty_pool(call.state, it.descriptor_pool), call.state.store(*it));
    CreateDescriptorUpdateTemplate: after |it, call, _result| {
        let info = &*it.p_create_info;
        let entries = raw::slice(info.p_descriptor_update_entries, info.descriptor_update_entry_count).to_vec();
        let mut templates = call.state.templates.write().unwrap_or_else(PoisonError::into_inner);
        templates.insert(*it.p_descriptor_update_template, Template { point: info.pipeline_bind_point, entries })
    };
    DestroyDescriptorUpdateTemplate: before |it, call| {
        call.state.templates.write().unwrap_or_else(PoisonError::into_inner).remove(&it.descriptor_update_template)
    };
    UpdateDescriptorSetWithTemplate: before |it, call| {
        expand(call.state, it.descriptor_update_template, it.descriptor_set, it.p_data, |_, count, writes| {
            call.state.store(UpdateDescriptorSets {
                descriptor_write_count: count,
                p_descriptor_writes: writes,
                descriptor_copy_count: 0,
                p_descriptor_copies: std::ptr::null(),
            })
        })
    };
}
