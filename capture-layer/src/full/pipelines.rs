//! Records pipelines. Much of a graphics pipeline's state may point to garbage, wherever Vulkan ignores it.

use super::writes::{add_shaders, stores_of, stores_of_stage};
use super::{FullDevice, store_call, stores};
use crate::light::identifiers;
use crate::light::prelude::*;
use crate::light::specialization::{self, InfoPointer};
use crate::state::full::{Attachments, Full};
use crate::state::memory::Stores;
use pcreplay_calls::Record;
use pcreplay_formats::{CodeId, Object};
use std::ptr::null;
use vk::GraphicsPipelineLibraryFlagsEXT as Subsets;

pub fn create_layout(device: &FullDevice<'_>, call: &Done<CreatePipelineLayout>) {
    let handle = *call.pipeline_layout();
    device.record(&Record::Layout { layout: device.ids.of(handle), light: device.light.layout(handle).id });
}

/// The light step has stored the SPIR-V, so this only refers to it.
pub fn create_module(device: &FullDevice<'_>, call: &Done<CreateShaderModule>) {
    let (module, light) = (*call.shader_module(), device.light);
    let code = light.tables().codes.get(&light.id(ObjectKind::Module, module)).copied();
    match code.filter(|&code| code != CodeId::NONE) {
        Some(code) => device.record(&Record::Module { module: device.ids.create(module), code }),
        // SAFETY: the arguments are the program's, and the driver has written the handle.
        None => unsafe { store_call(device, &****call) },
    }
    add_shaders(device, module, || stores::of(call.create_info().code()));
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

/// The create infos of a call that gave a handle, each with that handle. A call that fails may still give some.
fn created<'a, I, H: Handle + Copy>(infos: &'a [I], handles: &'a [H]) -> impl Iterator<Item = (&'a I, H)> {
    infos.iter().zip(handles.iter().copied()).filter(|(_, handle)| !handle.is_null())
}

/// Null in place of constants that can't be read, so that storing the call follows only good pointers.
fn readable(full: &Full, pointer: InfoPointer) -> InfoPointer {
    if specialization::is_readable(pointer) {
        return pointer;
    }
    full.unreplayable("specialization constants that can't be read");
    null()
}

/// Lets an edit find the call that made one of the light trace's objects.
fn record_light_id(device: &FullDevice<'_>, kind: ObjectKind, handle: impl Handle + Copy) {
    let light = Object { kind, id: device.light.id(kind, handle) };
    device.record(&Record::LightId { id: device.ids.of(handle), light });
}

/// A stage with a module in place of its identifier, if it has one. The module exists only in the trace.
fn with_module(
    device: &FullDevice<'_>,
    stage: &Valid<vk::PipelineShaderStageCreateInfo<'static>>,
) -> vk::PipelineShaderStageCreateInfo<'static> {
    let p_specialization_info = readable(device, stage.p_specialization_info);
    let copy = vk::PipelineShaderStageCreateInfo { p_specialization_info, ..**stage };
    let Some(code) = identifiers::code_of(device.light, stage) else { return copy };
    if code == CodeId::NONE {
        device.unreplayable("a pipeline that was made by a module identifier alone");
        return copy;
    }
    // No driver's handle is this near the end of the address space.
    let module = vk::ShaderModule::from_raw(!u64::from(code.0) - 1);
    // The lock keeps other threads from using the module before it is in the trace.
    let _tables = device.tables();
    if device.ids.of(module) == 0 {
        device.record(&Record::Module { module: device.ids.create(module), code });
    }
    vk::PipelineShaderStageCreateInfo { module, ..copy }
}

pub fn create_compute(device: &FullDevice<'_>, call: &Done<CreateComputePipelines>) {
    for (given, mut pipeline) in created(call.create_infos(), call.pipelines()) {
        let info = vk::ComputePipelineCreateInfo { stage: with_module(device, given.stage()), ..**given };
        let one = CreateComputePipelines {
            create_info_count: 1,
            p_create_infos: &info,
            p_pipelines: &mut pipeline,
            ..****call
        };
        // SAFETY: the create info is a copy of the program's, and the new handle is a local.
        unsafe { store_call(device, &one) };
        record_light_id(device, ObjectKind::Pipeline, pipeline);
        add_shaders(device, pipeline, || stores_of_stage(device, given.stage()));
    }
}

/// Shaders that are linked have to stay in one call.
pub fn create_shaders(full: &FullDevice<'_>, call: &Done<CreateShadersEXT>) {
    let copy = |info: &Valid<vk::ShaderCreateInfoEXT<'static>>| vk::ShaderCreateInfoEXT {
        p_specialization_info: readable(full, info.p_specialization_info),
        ..**info
    };
    let (infos, mut shaders): (Vec<_>, Vec<_>) =
        created(call.create_infos(), call.shaders()).map(|(info, shader)| (copy(info), shader)).unzip();
    let (create_info_count, p_create_infos, p_shaders) =
        (infos.len() as u32, infos.as_ptr(), shaders.as_mut_ptr());
    if create_info_count > 0 {
        // SAFETY: the create infos are copies of the program's, and there is a new handle for each.
        unsafe {
            store_call(full, &CreateShadersEXT { create_info_count, p_create_infos, p_shaders, ..****call })
        };
    }
    for (info, shader) in created(call.create_infos(), call.shaders()) {
        record_light_id(full, ObjectKind::ShaderObject, shader);
        add_shaders(full, shader, || {
            if info.code_type == vk::ShaderCodeTypeEXT::SPIRV { stores::of(info.code()) } else { Stores::ANY }
        });
    }
}

pub fn create_graphics(device: &FullDevice<'_>, call: &Done<CreateGraphicsPipelines>) {
    created(call.create_infos(), call.pipelines()).for_each(|(info, pipeline)| store(device, info, pipeline));
}

/// Stores the creation of one pipeline, without the pointers that Vulkan ignores.
fn store(
    full: &FullDevice<'_>,
    given: &Valid<vk::GraphicsPipelineCreateInfo<'static>>,
    mut pipeline: vk::Pipeline,
) {
    use vk::{DynamicState as Dynamic, ShaderStageFlags as Stage};
    let (subsets, attachments) = (given.subsets(), attachments(full, given));
    let stages: Vec<_> = given.used_stages().iter().map(|stage| with_module(full, stage)).collect();
    let mut info = vk::GraphicsPipelineCreateInfo {
        stage_count: stages.len() as u32,
        p_stages: stages.as_ptr(),
        ..**given
    };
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
    record_light_id(full, ObjectKind::Pipeline, pipeline);
    let of_libraries = given.libraries().iter().map(|&library| stores_of(full, library));
    let all = given.used_stages().iter().map(|stage| stores_of_stage(full, stage)).chain(of_libraries);
    add_shaders(full, pipeline, || Stores(all.fold(0, |ways, it| ways | it.0)));
}
