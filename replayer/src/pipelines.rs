//! Makes the probe pipeline for a shape.

use crate::device::Device;
use crate::pages::SIDE;
use crate::probes::{Shape, Style};
use crate::{Result, shaders};
use pcreplay_calls::vk::{self, Handle};
use pcreplay_formats::Stage;
use std::ffi::c_void;

type Made = std::result::Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>;

/// Calls `create` with a shader for each of `stages`, and with the chain for its create info. `scene` is the address that rays are traced against.
fn with_shaders(
    device: &Device<'_>,
    shape: &Shape,
    stages: &[Stage],
    scene: u64,
    create: impl FnOnce(&[vk::PipelineShaderStageCreateInfo<'_>], *const c_void) -> Made,
) -> Result<vk::Pipeline> {
    let shader = |&stage: &Stage| {
        let code = shaders::build(shape, stage, scene, device.push_data.as_ref().map(|it| it.address));
        // SAFETY: the generated code is valid for this device's features.
        let module = unsafe {
            device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)
        }?;
        let info = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::from_raw(stage.only().0));
        Ok(info.module(device.own(module, ash::Device::destroy_shader_module)).name(c"main"))
    };
    let infos = stages.iter().map(shader).collect::<Result<Vec<_>>>()?;
    let heaps =
        vk::PipelineCreateFlags2CreateInfoKHR::default().flags(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT);
    let chain = if shape.layout.is_null() { std::ptr::from_ref(&heaps).cast() } else { std::ptr::null() };
    Ok(device.own(create(&infos, chain).map_err(|failure| failure.1)?[0], ash::Device::destroy_pipeline))
}

pub fn compute(device: &Device<'_>, shape: &Shape) -> Result<vk::Pipeline> {
    with_shaders(device, shape, &[Stage::Compute], 0, |stages, p_next| {
        let info = vk::ComputePipelineCreateInfo { p_next, ..Default::default() }
            .stage(stages[0])
            .layout(shape.layout);
        // SAFETY: the shader reads only inside the layout's ranges.
        unsafe { device.raw.create_compute_pipelines(vk::PipelineCache::null(), &[info], None) }
    })
}

pub fn graphics(device: &Device<'_>, shape: &Shape, pass: vk::RenderPass) -> Result<vk::Pipeline> {
    let tessellates = shape.has(Stage::TessellationControl) || shape.has(Stage::TessellationEvaluation);
    let mut stages =
        vec![if shape.style == Style::Mesh { Stage::Mesh } else { Stage::Vertex }, Stage::Fragment];
    stages.extend(
        [Stage::TessellationControl, Stage::TessellationEvaluation].into_iter().filter(|_| tessellates),
    );
    stages.extend([Stage::Geometry, Stage::Task].into_iter().filter(|&stage| shape.has(stage)));
    let (topology, written) = match shape.style {
        Style::Points => (vk::PrimitiveTopology::POINT_LIST, vk::ColorComponentFlags::RGBA),
        _ if tessellates => (vk::PrimitiveTopology::PATCH_LIST, vk::ColorComponentFlags::empty()),
        _ => (vk::PrimitiveTopology::TRIANGLE_LIST, vk::ColorComponentFlags::empty()),
    };
    let viewports = [vk::Viewport::default().width(SIDE as f32).height(SIDE as f32).max_depth(1.0)];
    let scissors = [vk::Extent2D { width: SIDE, height: SIDE }.into()];
    let attachments = [vk::PipelineColorBlendAttachmentState::default().color_write_mask(written)];
    let input = vk::PipelineVertexInputStateCreateInfo::default();
    let assembly = vk::PipelineInputAssemblyStateCreateInfo::default().topology(topology);
    let tessellation = vk::PipelineTessellationStateCreateInfo::default().patch_control_points(3);
    let viewport = vk::PipelineViewportStateCreateInfo::default().viewports(&viewports).scissors(&scissors);
    let rasterization = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
    let multisample =
        vk::PipelineMultisampleStateCreateInfo::default().rasterization_samples(vk::SampleCountFlags::TYPE_1);
    let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&attachments);
    with_shaders(device, shape, &stages, 0, |stages, p_next| {
        let info = vk::GraphicsPipelineCreateInfo { p_next, ..Default::default() }
            .stages(stages)
            .vertex_input_state(&input)
            .input_assembly_state(&assembly)
            .tessellation_state(&tessellation)
            .viewport_state(&viewport)
            .rasterization_state(&rasterization)
            .multisample_state(&multisample)
            .color_blend_state(&blend)
            .layout(shape.layout)
            .render_pass(pass);
        // SAFETY: the shaders read only inside the layout's ranges, and the device has their stages.
        unsafe { device.raw.create_graphics_pipelines(vk::PipelineCache::null(), &[info], None) }
    })
}

/// Its groups are ray generation, miss, hit and callable, in that order.
pub fn rays(device: &Device<'_>, shape: &Shape, scene: u64) -> Result<vk::Pipeline> {
    let stages =
        [Stage::Raygen, Stage::Miss, Stage::Callable, Stage::Intersection, Stage::AnyHit, Stage::ClosestHit];
    let unused = vk::SHADER_UNUSED_KHR;
    let group = |ty, [general, intersection, any_hit, closest_hit]: [u32; 4]| {
        let group = vk::RayTracingShaderGroupCreateInfoKHR::default().ty(ty).general_shader(general);
        group.intersection_shader(intersection).any_hit_shader(any_hit).closest_hit_shader(closest_hit)
    };
    let general = |shader| group(vk::RayTracingShaderGroupTypeKHR::GENERAL, [shader, unused, unused, unused]);
    let groups = [
        general(0),
        general(1),
        group(vk::RayTracingShaderGroupTypeKHR::PROCEDURAL_HIT_GROUP, [unused, 3, 4, 5]),
        general(2),
    ];
    with_shaders(device, shape, &stages, scene, |stages, p_next| {
        let info = vk::RayTracingPipelineCreateInfoKHR { p_next, ..Default::default() }
            .stages(stages)
            .groups(&groups)
            .layout(shape.layout);
        let infos = [info.max_pipeline_ray_recursion_depth(1)];
        // SAFETY: the shaders read only inside the layout's ranges, and ray tracing is on.
        unsafe {
            let (operation, cache) = Default::default();
            device.rays.create_ray_tracing_pipelines(operation, cache, &infos, None)
        }
    })
}
