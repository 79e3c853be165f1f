//! Records pipelines. Much of a graphics pipeline's state may point to garbage, wherever Vulkan ignores it.

use super::hooks::watch;
use super::{State, lock};
use crate::raw;
use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Parts, Handle};
use pcreplay_calls::Record;
use pcreplay_calls::commands::CreateGraphicsPipelines;
use std::ptr::null;

/// The kinds of attachment that a subpass draws to.
#[derive(Clone, Copy, Default)]
pub struct Attachments {
    colour: bool,
    depth: bool,
}

impl Attachments {
    fn new(mut colours: impl Iterator<Item = u32>, depth: Option<u32>) -> Self {
        let is_used = |attachment| attachment != vk::ATTACHMENT_UNUSED;
        Self { colour: colours.any(is_used), depth: depth.is_some_and(is_used) }
    }
}

/// The parts of a pipeline that `info` describes itself.
///
/// # Safety
/// `info` is valid.
unsafe fn parts(info: &vk::GraphicsPipelineCreateInfo<'_>) -> Parts {
    // SAFETY: by this function's contract.
    let (own, linked, flags) = unsafe {
        (
            raw::find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(info.p_next),
            raw::find::<vk::PipelineLibraryCreateInfoKHR<'_>>(info.p_next),
            raw::find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(info.p_next),
        )
    };
    let flags =
        flags.map_or(info.flags, |wide| vk::PipelineCreateFlags::from_raw(wide.flags.as_raw() as u32));
    match own {
        Some(own) => own.flags,
        None if flags.contains(vk::PipelineCreateFlags::LIBRARY_KHR) => Parts::empty(),
        None if linked.is_some_and(|linked| linked.library_count > 0) => Parts::empty(),
        None => Parts::from_raw(!0),
    }
}

/// # Safety
/// `info` is valid.
unsafe fn attachments(state: &State, info: &vk::GraphicsPipelineCreateInfo<'_>, parts: Parts) -> Attachments {
    if !info.render_pass.is_null() {
        let tables = lock(&state.tables);
        let subpass = tables.subpasses.get(&info.render_pass).and_then(|all| all.get(info.subpass as usize));
        return subpass.copied().unwrap_or_default();
    }
    // SAFETY: by this function's contract.
    let formats =
        unsafe { raw::find::<vk::PipelineRenderingCreateInfo<'_>>(info.p_next) }.copied().unwrap_or_default();
    let has_depth =
        [formats.depth_attachment_format, formats.stencil_attachment_format] != [vk::Format::UNDEFINED; 2];
    Attachments {
        colour: formats.color_attachment_count > 0,
        // A library can't know yet whether there will be one.
        depth: has_depth || !parts.contains(Parts::FRAGMENT_OUTPUT_INTERFACE),
    }
}

fn keep_if<T>(pointer: &mut *const T, is_read: bool) {
    if !is_read {
        *pointer = null();
    }
}

/// Stores the making of one pipeline, without the pointers that Vulkan ignores.
///
/// # Safety
/// `pipeline` has just been made from `info`.
unsafe fn store(
    state: &State,
    mut info: vk::GraphicsPipelineCreateInfo<'static>,
    mut pipeline: vk::Pipeline,
) {
    use vk::{DynamicState as Dynamic, ShaderStageFlags as Stage};
    // SAFETY: by this function's contract.
    let parts = unsafe { parts(&info) };
    let has_geometry = parts.contains(Parts::PRE_RASTERIZATION_SHADERS);
    if !has_geometry && !parts.contains(Parts::FRAGMENT_SHADER) {
        info.stage_count = 0;
    }
    keep_if(&mut info.p_rasterization_state, has_geometry);
    // SAFETY: Vulkan reads all of these.
    let (stages, dynamic, rasterization, attachments) = unsafe {
        (
            raw::slice(info.p_stages, info.stage_count),
            info.p_dynamic_state
                .as_ref()
                .map_or(&[][..], |it| raw::slice(it.p_dynamic_states, it.dynamic_state_count)),
            info.p_rasterization_state.as_ref(),
            attachments(state, &info, parts),
        )
    };
    let has_stage = |stage| stages.iter().any(|info| info.stage == stage);
    let is_fixed = |states: &[Dynamic]| !states.iter().any(|state| dynamic.contains(state));
    let discards = rasterization.is_some_and(|it| it.rasterizer_discard_enable != 0)
        && is_fixed(&[Dynamic::RASTERIZER_DISCARD_ENABLE]);
    let has_input = parts.contains(Parts::VERTEX_INPUT_INTERFACE) && !has_stage(Stage::MESH_EXT);
    let [shades, outputs] = [Parts::FRAGMENT_SHADER, Parts::FRAGMENT_OUTPUT_INTERFACE]
        .map(|part| parts.contains(part) && !discards);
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
    // SAFETY: so is every pointer that is left.
    unsafe { state.store(call) };
}

/// The two versions of the structures differ in nothing that matters here.
macro_rules! store_pass {
    ($call:expr, $state:expr) => {{
        let info = &*$call.p_create_info;
        let subpasses = raw::slice(info.p_subpasses, info.subpass_count).iter().map(|subpass| {
            let colours = raw::slice(subpass.p_color_attachments, subpass.color_attachment_count).iter();
            let depth = subpass.p_depth_stencil_attachment.as_ref();
            Attachments::new(colours.map(|it| it.attachment), depth.map(|it| it.attachment))
        });
        $state.store(*$call);
        lock(&$state.tables).subpasses.insert(*$call.p_render_pass, subpasses.collect())
    }};
}

watch! {
    CreateGraphicsPipelines: after |it, call, _result| {
        let infos = raw::slice(it.p_create_infos, it.create_info_count);
        for (&info, &pipeline) in infos.iter().zip(raw::slice(it.p_pipelines, it.create_info_count)) {
            if !pipeline.is_null() {
                store(call.state, info, pipeline);
            }
        }
    };
    CreatePipelineLayout: after |it, call, _result| {
        call.state.store(*it);
        let handle = *it.p_pipeline_layout;
        call.state.record(&Record::Layout { layout: call.state.ids.of(handle), light: call.device.layout(handle).0 })
    };
    CreateRenderPass: after |it, call, _result| store_pass!(it, call.state);
    CreateRenderPass2: after |it, call, _result| store_pass!(it, call.state);
    DestroyRenderPass: before |it, call| {
        lock(&call.state.tables).subpasses.remove(&it.render_pass);
        call.state.store(*it)
    };
}
