//! Finds the optional features that a trace's calls use, and their vertex formats.

use crate::Result;
use crate::arguments::{Described, attachments, writes};
use crate::plan::stand_ins::{MAINTENANCE_10, SAMPLE_LOCATIONS};
use ash::vk::{self, DescriptorBindingFlags as Binding, Handle, LineRasterizationModeKHR as Lines};
use pcreplay_calls::{Arena, Call, Payload, dynamic_state_feature};
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Features {
    pub names: BTreeSet<&'static str>,
    pub copies_queries: bool,
    /// Whether it copies timestamps to a buffer, and the pools that hold them.
    pub copies_timestamps: bool,
    timestamp_pools: BTreeSet<u64>,
    pub vertex_formats: BTreeSet<vk::Format>,
}

/// Whether frames that use a feature always show it, by a call that is looked at here or by an image's format.
pub fn is_followed(feature: &str) -> bool {
    const WHOLE: &str = "multiDrawIndirect drawIndirectCount wideLines multiViewport depthBiasClamp depthBounds depthClamp \
        occlusionQueryPrecise fillModeNonSolid alphaToOne logicOp dualSrcBlend imageCubeArray nullDescriptor sampleRateShading \
        pipelineStatisticsQuery rectangularLines bresenhamLines smoothLines customBorderColorWithoutFormat hostQueryReset";
    let families =
        ["sampler", "stippled", "descriptorBinding", "textureCompression", "sparse", "extendedDynamicState"];
    WHOLE.split(' ').any(|name| name == feature) || families.iter().any(|family| feature.starts_with(family))
}

impl Features {
    pub fn uses(&mut self, feature: &'static str, does: bool) {
        if does {
            self.names.insert(feature);
        }
    }

    pub fn add(&mut self, call: &Call, arena: &Arena) -> Result<()> {
        match call {
            Call::CmdDrawIndirect(it) => self.uses("multiDrawIndirect", it.draw_count > 1),
            Call::CmdDrawIndexedIndirect(it) => self.uses("multiDrawIndirect", it.draw_count > 1),
            Call::CmdDrawIndirectCount(_) | Call::CmdDrawIndexedIndirectCount(_) => {
                self.uses("drawIndirectCount", true)
            }
            Call::CmdSetLineWidth(it) => self.uses("wideLines", it.line_width != 1.0),
            Call::CmdSetViewport(it) => self.uses("multiViewport", it.viewport_count > 1),
            Call::CmdSetViewportWithCount(it) => self.uses("multiViewport", it.viewport_count > 1),
            Call::CmdSetDepthBias(it) => self.uses("depthBiasClamp", it.depth_bias_clamp != 0.0),
            Call::CmdBeginQuery(it) => self.uses("occlusionQueryPrecise", !it.flags.is_empty()),
            Call::CreateQueryPool(it)
                if arena.one(it.p_create_info)?.query_type == vk::QueryType::TIMESTAMP =>
            {
                self.timestamp_pools.extend(arena.created().map(|pool| pool.id))
            }
            Call::CmdCopyQueryPoolResults(it) => {
                self.copies_queries = true;
                self.copies_timestamps |= self.timestamp_pools.contains(&vk::Handle::as_raw(it.query_pool));
            }
            Call::CmdSetDepthBias2EXT(it) => {
                self.uses("depthBiasClamp", arena.one(it.p_depth_bias_info)?.depth_bias_clamp != 0.0)
            }
            Call::CmdSetDepthBoundsTestEnable(it) => {
                self.uses("depthBounds", it.depth_bounds_test_enable != 0)
            }
            Call::CmdSetDepthClampEnableEXT(it) => self.uses("depthClamp", it.depth_clamp_enable != 0),
            Call::CmdSetPolygonModeEXT(it) => {
                self.uses("fillModeNonSolid", it.polygon_mode != vk::PolygonMode::FILL)
            }
            Call::CmdSetAlphaToOneEnableEXT(it) => self.uses("alphaToOne", it.alpha_to_one_enable != 0),
            Call::CmdSetLogicOpEnableEXT(it) => self.uses("logicOp", it.logic_op_enable != 0),
            Call::CmdSetSampleLocationsEnableEXT(it) => {
                self.uses(SAMPLE_LOCATIONS, it.sample_locations_enable != 0)
            }
            Call::CmdSetColorBlendEquationEXT(it) => {
                for it in arena.all(it.p_color_blend_equations) {
                    self.blends([
                        it.src_color_blend_factor,
                        it.dst_color_blend_factor,
                        it.src_alpha_blend_factor,
                        it.dst_alpha_blend_factor,
                    ]);
                }
            }
            Call::CmdBindVertexBuffers(it) => {
                self.uses("nullDescriptor", arena.all(it.p_buffers).iter().any(|it| it.is_null()))
            }
            Call::CmdBindVertexBuffers2(it) => {
                self.uses("nullDescriptor", arena.all(it.p_buffers).iter().any(|it| it.is_null()))
            }
            Call::CmdBeginRendering(it) => {
                let all = attachments(arena.one(it.p_rendering_info)?, arena);
                let mut all = all.filter_map(|it| {
                    arena.find::<pcreplay_calls::vk::RenderingAttachmentFlagsInfoKHR>(it.p_next)
                });
                self.uses(MAINTENANCE_10, all.any(|it| it.flags.as_raw() != 0));
            }
            Call::CmdResolveImage2(it) => {
                let chain = arena.one(it.p_resolve_image_info)?.p_next;
                self.uses(
                    MAINTENANCE_10,
                    arena.find::<pcreplay_calls::vk::ResolveImageModeInfoKHR>(chain).is_some(),
                );
            }
            Call::CmdSetVertexInputEXT(it) => {
                let attributes = arena.all(it.p_vertex_attribute_descriptions);
                self.vertex_formats.extend(attributes.iter().map(|attribute| attribute.format));
            }
            Call::CreateImageView(it) => {
                self.uses(
                    "imageCubeArray",
                    arena.one(it.p_create_info)?.view_type == vk::ImageViewType::CUBE_ARRAY,
                );
            }
            Call::CreateSampler(it) => self.sampler(arena, arena.one(it.p_create_info)?),
            Call::WriteSamplerDescriptorsEXT(it) => {
                self.uses("descriptorHeap", true);
                arena.all(it.p_samplers).iter().for_each(|info| self.sampler(arena, info));
            }
            Call::WriteResourceDescriptorsEXT(_) => {
                self.uses("descriptorHeap", true);
                self.uses(
                    "nullDescriptor",
                    Described::all(call, arena).iter().any(|it| matches!(it, Described::Nothing)),
                );
            }
            Call::GetDescriptorEXT(it) => {
                let info = arena.one(it.p_descriptor_info)?;
                self.uses("descriptorBuffer", true);
                let is_null = matches!(Described::in_buffer(info, arena), Described::Nothing);
                self.uses("nullDescriptor", is_null && info.ty != vk::DescriptorType::SAMPLER);
            }
            Call::CreateSamplerYcbcrConversion(_) => self.uses("samplerYcbcrConversion", true),
            Call::CreateQueryPool(it) => {
                let kind = arena.one(it.p_create_info)?.query_type;
                self.uses("pipelineStatisticsQuery", kind == vk::QueryType::PIPELINE_STATISTICS);
            }
            Call::CreateDescriptorSetLayout(it) => self.set_layout(arena, arena.one(it.p_create_info)?),
            Call::CreateGraphicsPipelines(it) => {
                for info in arena.all(it.p_create_infos) {
                    self.geometry(arena, info);
                    self.output(arena, info);
                }
            }
            _ => writes(call, arena).iter().for_each(|write| self.write(arena, write)),
        }
        Ok(())
    }

    fn sampler(&mut self, arena: &Arena, info: &vk::SamplerCreateInfo<'static>) {
        let reduction = arena.find::<vk::SamplerReductionModeCreateInfo<'static>>(info.p_next);
        let border = arena.find::<vk::SamplerCustomBorderColorCreateInfoEXT<'static>>(info.p_next);
        let modes = [info.address_mode_u, info.address_mode_v, info.address_mode_w];
        self.uses("samplerAnisotropy", info.anisotropy_enable != 0);
        self.uses("samplerMirrorClampToEdge", modes.contains(&vk::SamplerAddressMode::MIRROR_CLAMP_TO_EDGE));
        self.uses("samplerFilterMinmax", reduction.is_some_and(|it| it.reduction_mode.as_raw() != 0));
        self.uses(
            "customBorderColorWithoutFormat",
            border.is_some_and(|it| it.format == vk::Format::UNDEFINED),
        );
    }

    fn set_layout(&mut self, arena: &Arena, info: &vk::DescriptorSetLayoutCreateInfo<'static>) {
        let Some(all) = arena.find::<vk::DescriptorSetLayoutBindingFlagsCreateInfo<'static>>(info.p_next)
        else {
            return;
        };
        let bindings = arena.all(info.p_bindings).iter();
        for (binding, flags) in bindings.zip(arena.all(all.p_binding_flags)) {
            let after_bind = match binding.descriptor_type {
                vk::DescriptorType::UNIFORM_BUFFER => "descriptorBindingUniformBufferUpdateAfterBind",
                vk::DescriptorType::STORAGE_BUFFER => "descriptorBindingStorageBufferUpdateAfterBind",
                vk::DescriptorType::STORAGE_IMAGE => "descriptorBindingStorageImageUpdateAfterBind",
                vk::DescriptorType::UNIFORM_TEXEL_BUFFER => {
                    "descriptorBindingUniformTexelBufferUpdateAfterBind"
                }
                vk::DescriptorType::STORAGE_TEXEL_BUFFER => {
                    "descriptorBindingStorageTexelBufferUpdateAfterBind"
                }
                vk::DescriptorType::INLINE_UNIFORM_BLOCK => {
                    "descriptorBindingInlineUniformBlockUpdateAfterBind"
                }
                _ => "descriptorBindingSampledImageUpdateAfterBind",
            };
            for (feature, flag) in [
                (after_bind, Binding::UPDATE_AFTER_BIND),
                ("descriptorBindingUpdateUnusedWhilePending", Binding::UPDATE_UNUSED_WHILE_PENDING),
                ("descriptorBindingPartiallyBound", Binding::PARTIALLY_BOUND),
                ("descriptorBindingVariableDescriptorCount", Binding::VARIABLE_DESCRIPTOR_COUNT),
            ] {
                self.uses(feature, flags.contains(flag));
            }
        }
    }

    fn write(&mut self, arena: &Arena, write: &vk::WriteDescriptorSet<'static>) {
        let has_null = match Payload::of(write.descriptor_type) {
            _ if write.descriptor_type == vk::DescriptorType::SAMPLER => false,
            Payload::Image => arena.all(write.p_image_info).iter().any(|it| it.image_view.is_null()),
            Payload::Buffer => arena.all(write.p_buffer_info).iter().any(|it| it.buffer.is_null()),
            Payload::TexelBuffer => arena.all(write.p_texel_buffer_view).iter().any(|it| it.is_null()),
            Payload::Chained => false,
        };
        self.uses("nullDescriptor", has_null);
    }

    fn geometry(&mut self, arena: &Arena, info: &vk::GraphicsPipelineCreateInfo<'static>) {
        if let Some(dynamic) = arena.maybe(info.p_dynamic_state) {
            let states = arena.all(dynamic.p_dynamic_states);
            self.names.extend(states.iter().copied().filter_map(dynamic_state_feature));
        }
        if let Some(input) = arena.maybe(info.p_vertex_input_state) {
            let attributes = arena.all(input.p_vertex_attribute_descriptions);
            self.vertex_formats.extend(attributes.iter().map(|attribute| attribute.format));
        }
        self.uses(
            "multiViewport",
            arena.maybe(info.p_viewport_state).is_some_and(|it| it.viewport_count > 1),
        );
        let Some(raster) = arena.maybe(info.p_rasterization_state) else { return };
        self.uses("depthClamp", raster.depth_clamp_enable != 0);
        self.uses("fillModeNonSolid", raster.polygon_mode != vk::PolygonMode::FILL);
        self.uses("wideLines", raster.line_width > 1.0);
        self.uses("depthBiasClamp", raster.depth_bias_enable != 0 && raster.depth_bias_clamp != 0.0);
        if let Some(lines) =
            arena.find::<vk::PipelineRasterizationLineStateCreateInfoKHR<'static>>(raster.p_next)
        {
            for (mode, plain, stippled) in [
                (Lines::RECTANGULAR, "rectangularLines", "stippledRectangularLines"),
                (Lines::BRESENHAM, "bresenhamLines", "stippledBresenhamLines"),
                (Lines::RECTANGULAR_SMOOTH, "smoothLines", "stippledSmoothLines"),
            ] {
                let feature = if lines.stippled_line_enable == 0 { plain } else { stippled };
                self.uses(feature, lines.line_rasterization_mode == mode);
            }
        }
    }

    fn output(&mut self, arena: &Arena, info: &vk::GraphicsPipelineCreateInfo<'static>) {
        let depth = arena.maybe(info.p_depth_stencil_state);
        self.uses("depthBounds", depth.is_some_and(|it| it.depth_bounds_test_enable != 0));
        if let Some(samples) = arena.maybe(info.p_multisample_state) {
            self.uses("sampleRateShading", samples.sample_shading_enable != 0);
            self.uses("alphaToOne", samples.alpha_to_one_enable != 0);
            let locations =
                arena.find::<vk::PipelineSampleLocationsStateCreateInfoEXT<'static>>(samples.p_next);
            self.uses(SAMPLE_LOCATIONS, locations.is_some_and(|it| it.sample_locations_enable != 0));
        }
        let Some(blend) = arena.maybe(info.p_color_blend_state) else { return };
        self.uses("logicOp", blend.logic_op_enable != 0);
        for it in arena.all(blend.p_attachments).iter().filter(|it| it.blend_enable != 0) {
            self.blends([
                it.src_color_blend_factor,
                it.dst_color_blend_factor,
                it.src_alpha_blend_factor,
                it.dst_alpha_blend_factor,
            ]);
        }
    }

    fn blends(&mut self, factors: [vk::BlendFactor; 4]) {
        let second_source = vk::BlendFactor::SRC1_COLOR..=vk::BlendFactor::ONE_MINUS_SRC1_ALPHA;
        self.uses("dualSrcBlend", factors.iter().any(|factor| second_source.contains(factor)));
    }
}
