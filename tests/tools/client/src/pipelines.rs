//! The fixed state of every pipeline here: one pixel, and no attachments.

use crate::gpu::{Gpu, PIXEL};
use anyhow::Result;
use ash::vk;

pub const VIEWPORT: vk::Viewport =
    vk::Viewport { x: 0.0, y: 0.0, width: 1.0, height: 1.0, min_depth: 0.0, max_depth: 1.0 };

pub type Made = std::result::Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>;

pub fn stage(
    stage: vk::ShaderStageFlags,
    module: vk::ShaderModule,
) -> vk::PipelineShaderStageCreateInfo<'static> {
    vk::PipelineShaderStageCreateInfo::default().stage(stage).module(module).name(c"main")
}

impl Gpu {
    pub fn own_pipeline(&self, made: Made) -> Result<vk::Pipeline> {
        Ok(self.own(made.map_err(|failure| failure.1)?[0], ash::Device::destroy_pipeline))
    }

    /// Adds the fixed state to `info`, which has the shaders and the layout.
    pub fn graphics(
        &self,
        info: vk::GraphicsPipelineCreateInfo<'_>,
        topology: vk::PrimitiveTopology,
        views: u32,
    ) -> Result<vk::Pipeline> {
        let input = vk::PipelineVertexInputStateCreateInfo::default();
        let assembly = vk::PipelineInputAssemblyStateCreateInfo::default().topology(topology);
        let patches = vk::PipelineTessellationStateCreateInfo::default().patch_control_points(3);
        let viewport =
            vk::PipelineViewportStateCreateInfo::default().viewports(&[VIEWPORT]).scissors(&[PIXEL]);
        let lines = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let samples = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let depth = vk::PipelineDepthStencilStateCreateInfo::default();
        let blend = vk::PipelineColorBlendStateCreateInfo::default();
        let mut rendering = vk::PipelineRenderingCreateInfo::default().view_mask(views);
        let info = vk::GraphicsPipelineCreateInfo {
            p_vertex_input_state: &input,
            p_input_assembly_state: &assembly,
            p_tessellation_state: &patches,
            p_viewport_state: &viewport,
            p_rasterization_state: &lines,
            p_multisample_state: &samples,
            p_depth_stencil_state: &depth,
            p_color_blend_state: &blend,
            ..info
        };
        let infos = [info.push_next(&mut rendering)];
        // SAFETY: all that `info` points to outlives the call.
        self.own_pipeline(unsafe {
            self.device.create_graphics_pipelines(vk::PipelineCache::null(), &infos, None)
        })
    }

    pub fn compute(&self, info: vk::ComputePipelineCreateInfo<'_>) -> Result<vk::Pipeline> {
        // SAFETY: `info` is valid, but for what a scene breaks.
        self.own_pipeline(unsafe {
            self.device.create_compute_pipelines(vk::PipelineCache::null(), &[info], None)
        })
    }
}
