//! Records pipelines. Much of a graphics pipeline's state may point to garbage, wherever Vulkan ignores it.

use super::{FullDevice, store_call};
use crate::light::prelude::*;
use crate::state::full::{Attachments, Full};
use pcreplay_calls::Record;
use std::ptr::null;
use vk::GraphicsPipelineLibraryFlagsEXT as Subsets;

pub fn create_layout(device: &FullDevice<'_>, call: &Done<CreatePipelineLayout>) {
    let handle = *call.pipeline_layout();
    device.record(&Record::Layout { layout: device.ids.of(handle), light: device.light.layout(handle).id });
}

/// The two versions of a render pass's structures differ in nothing that matters here.
macro_rules! create_render_pass {
    ($($function:ident: $command:ty),*) => {$(
        pub fn $function(full: &Full, call: &Done<$command>) {
            let subpasses = call.create_info().subpasses().iter().map(|subpass| Attachments {
                colour: subpass.color_attachments().iter().any(|it| it.attachment != vk::ATTACHMENT_UNUSED),
                depth: subpass.depth_stencil_attachment().is_some_and(|it| it.attachment != vk::ATTACHMENT_UNUSED),
            });
            full.tables().subpasses.insert(*call.render_pass(), subpasses.collect());
        }
    )*};
}

create_render_pass!(create_render_pass: CreateRenderPass, create_render_pass2: CreateRenderPass2);

pub fn destroy_render_pass(full: &Full, call: &DestroyRenderPass) {
    full.tables().subpasses.remove(&call.render_pass);
}

fn attachments(full: &Full, info: &Valid<vk::GraphicsPipelineCreateInfo<'static>>) -> Attachments {
    if !info.render_pass.is_null() {
        let tables = full.tables();
        let subpass = tables.subpasses.get(&info.render_pass).and_then(|all| all.get(info.subpass as usize));
        return subpass.copied().unwrap_or_default();
    }
    let formats = info.find::<vk::PipelineRenderingCreateInfo<'_>>().map(|it| **it).unwrap_or_default();
    let has_depth =
        [formats.depth_attachment_format, formats.stencil_attachment_format] != [vk::Format::UNDEFINED; 2];
    Attachments {
        colour: formats.color_attachment_count > 0,
        // A library without the output subset can't know yet whether there will be a depth attachment.
        depth: has_depth || !info.subsets().contains(Subsets::FRAGMENT_OUTPUT_INTERFACE),
    }
}

fn keep_if<T>(pointer: &mut *const T, is_read: bool) {
    if !is_read {
        *pointer = null();
    }
}

pub fn create_graphics(full: &Full, call: &Done<CreateGraphicsPipelines>) {
    for (info, &pipeline) in
        call.create_infos().iter().zip(call.pipelines()).filter(|(_, handle)| !handle.is_null())
    {
        store(full, info, pipeline);
    }
}

/// Stores the creation of one pipeline, without the pointers that Vulkan ignores.
fn store(full: &Full, given: &Valid<vk::GraphicsPipelineCreateInfo<'static>>, mut pipeline: vk::Pipeline) {
    use vk::{DynamicState as Dynamic, ShaderStageFlags as Stage};
    let (subsets, stages, attachments) = (given.subsets(), given.used_stages(), attachments(full, given));
    let mut info = vk::GraphicsPipelineCreateInfo { stage_count: stages.len() as u32, ..**given };
    let has_geometry = subsets.contains(Subsets::PRE_RASTERIZATION_SHADERS);
    keep_if(&mut info.p_rasterization_state, has_geometry);
    // SAFETY: the pointer is now null, or one that Vulkan reads.
    let rasterization = unsafe { info.p_rasterization_state.as_ref() };
    let dynamic = given.dynamic_state().map_or(&[][..], |state| state.dynamic_states());
    let has_stage = |stage| stages.iter().any(|info| info.stage == stage);
    let is_fixed = |states: &[Dynamic]| !states.iter().any(|state| dynamic.contains(state));
    let discards = rasterization.is_some_and(|it| it.rasterizer_discard_enable != 0)
        && is_fixed(&[Dynamic::RASTERIZER_DISCARD_ENABLE]);
    let has_input = subsets.contains(Subsets::VERTEX_INPUT_INTERFACE) && !has_stage(Stage::MESH_EXT);
    let [shades, outputs] = [Subsets::FRAGMENT_SHADER, Subsets::FRAGMENT_OUTPUT_INTERFACE]
        .map(|subset| subsets.contains(subset) && !discards);
    keep_if(&mut info.p_vertex_input_state, has_input && is_fixed(&[Dynamic::VERTEX_INPUT_EXT]));
    keep_if(&mut info.p_input_assembly_state, has_input);
    keep_if(&mut info.p_tessellation_state, has_stage(Stage::TESSELLATION_CONTROL));
    keep_if(&mut info.p_viewport_state, has_geometry && !discards);
    keep_if(&mut info.p_multisample_state, shades || outputs);
    keep_if(&mut info.p_depth_stencil_state, shades && attachments.depth);
    keep_if(&mut info.p_color_blend_state, outputs && attachments.colour);

    // SAFETY: the pointer is now null, or one that Vulkan reads.
    let mut viewports = unsafe { info.p_viewport_state.as_ref() }.copied();
    if let Some(viewports) = &mut viewports {
        keep_if(&mut viewports.p_viewports, is_fixed(&[Dynamic::VIEWPORT, Dynamic::VIEWPORT_WITH_COUNT]));
        keep_if(&mut viewports.p_scissors, is_fixed(&[Dynamic::SCISSOR, Dynamic::SCISSOR_WITH_COUNT]));
        info.p_viewport_state = viewports;
    }
    let call = CreateGraphicsPipelines {
        pipeline_cache: vk::PipelineCache::null(),
        create_info_count: 1,
        p_create_infos: &info,
        p_allocator: null(),
        p_pipelines: &mut pipeline,
    };
    // SAFETY: every pointer that Vulkan ignores is now null, and the new handle is a local.
    unsafe { store_call(full, &call) };
}
