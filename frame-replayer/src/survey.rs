//! The first reading of a trace: what each of its devices really uses, as against what it enabled.

use crate::error::require;
use crate::raw::{self, Arena};
use crate::shaders::Shaders;
use crate::stream::{self, Goal, Step};
use crate::{Error, Result};
use ash::vk::{self, Handle};
use pcreplay_calls::commands::Call;
use pcreplay_calls::{Class, Decoder, DeviceSetup, Host, Id, Need, Payload, Record};
use pcreplay_formats::{DeviceId, Reader};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

/// The most unreplayable things that are named.
const NAMED: usize = 16;

pub struct Survey {
    pub devices: BTreeMap<DeviceId, Usage>,
    pub damage: Option<Damage>,
}

/// Where the survey could go no further, and why.
#[derive(Clone, Copy)]
pub struct Damage {
    pub sound_steps: u64,
    pub cause: &'static str,
}

/// What decides whether a device can make an image.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ImageKind {
    pub format: vk::Format,
    pub dimensions: vk::ImageType,
    pub tiling: vk::ImageTiling,
    pub usage: vk::ImageUsageFlags,
    pub flags: vk::ImageCreateFlags,
    pub samples: vk::SampleCountFlags,
}

#[derive(Default)]
pub struct Usage {
    pub setup: DeviceSetup,
    pub submits: bool,
    pub needs: BTreeSet<Need>,
    pub features: BTreeSet<&'static str>,
    pub shaders: Shaders,
    /// Each with its greatest width, height, depth, levels and layers.
    pub images: BTreeMap<ImageKind, [u32; 5]>,
    pub vertex_formats: BTreeSet<vk::Format>,
    pub push_bytes: u32,
    pub descriptor_sets: u32,
    /// The recording whose pieces are arriving.
    commands: Vec<u8>,
}

impl Survey {
    pub fn of(reader: &Reader, goal: Goal) -> Result<Self> {
        let mut devices = BTreeMap::<DeviceId, Usage>::new();
        let (mut decoder, mut unreplayable, mut sound_steps) = (Decoder::default(), Vec::new(), 0);
        let read = stream::read(reader, goal, false, |device, step| {
            match (step, devices.get_mut(&device)) {
                (Step::Record(Record::CreateDevice(setup)), None) => {
                    devices.insert(device, Usage { setup, ..Usage::default() });
                }
                (Step::Record(Record::CreateDevice(_)), Some(_)) | (_, None) => {
                    return Err(Error::Damaged("a device is made twice, or never"));
                }
                (Step::Record(Record::Unreplayable(name)), _) if unreplayable.len() < NAMED => {
                    unreplayable.push(name.chars().take(100).collect());
                }
                (step, Some(usage)) => usage.add(&mut decoder, step)?,
            }
            sound_steps += 1;
            Ok(ControlFlow::Continue(()))
        });
        if devices.values().any(|usage| usage.shaders.loads_addresses) {
            unreplayable.push("a shader that reads buffer addresses from a buffer".into());
        }
        match read {
            _ if !unreplayable.is_empty() => Err(Error::Unreplayable(unreplayable)),
            Ok(()) => Ok(Self { devices, damage: None }),
            Err(Error::Damaged(cause)) => Ok(Self { devices, damage: Some(Damage { sound_steps, cause }) }),
            Err(other) => Err(other),
        }
    }
}

impl Host for Usage {
    fn handle(&mut self, _: vk::ObjectType, id: Id, _: bool) -> Option<u64> {
        Some(id)
    }

    fn adapt(&mut self, _: Class, value: u64) -> u64 {
        value
    }

    fn needs(&mut self, need: Need) {
        self.needs.insert(need);
    }
}

impl Usage {
    fn add(&mut self, decoder: &mut Decoder, step: Step<'_>) -> Result<()> {
        match step {
            Step::Run(_) => self.submits = true,
            Step::Record(Record::Call(bytes)) => self.calls(decoder, bytes.0)?,
            Step::Record(Record::Commands(piece)) => self.commands.extend_from_slice(piece.0),
            Step::Record(Record::Recorded { .. }) => {
                let commands = std::mem::take(&mut self.commands);
                self.calls(decoder, &commands)?;
            }
            Step::Record(Record::Address { .. }) => self.uses("bufferDeviceAddress", true),
            _ => {}
        }
        Ok(())
    }

    fn uses(&mut self, feature: &'static str, does: bool) {
        if does {
            self.features.insert(feature);
        }
    }

    fn calls(&mut self, decoder: &mut Decoder, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let (call, arena, _) = raw::decode(decoder, &mut bytes, self)?;
            if call.is_recorded() { self.command(&call, arena) } else { self.creation(&call, arena)? }
        }
        Ok(())
    }

    fn command(&mut self, call: &Call, arena: Arena<'_>) {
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
            Call::CmdSetLogicOpEXT(_) => self.uses("extendedDynamicState2LogicOp", true),
            Call::CmdSetPatchControlPointsEXT(_) => {
                self.uses("extendedDynamicState2PatchControlPoints", true)
            }
            Call::CmdPushDescriptorSetKHR(it) => {
                self.writes(arena, arena.all(it.p_descriptor_writes, it.descriptor_write_count))
            }
            Call::CmdSetVertexInputEXT(it) => {
                let attributes =
                    arena.all(it.p_vertex_attribute_descriptions, it.vertex_attribute_description_count);
                self.vertex_formats.extend(attributes.iter().map(|attribute| attribute.format));
            }
            _ => {}
        }
    }

    fn creation(&mut self, call: &Call, arena: Arena<'_>) -> Result<()> {
        match call {
            Call::CreateImage(it) => self.image(arena.one(it.p_create_info)?),
            Call::CreateImageView(it) => {
                self.uses(
                    "imageCubeArray",
                    arena.one(it.p_create_info)?.view_type == vk::ImageViewType::CUBE_ARRAY,
                );
            }
            Call::CreateSampler(it) => {
                let info = arena.one(it.p_create_info)?;
                let reduction = arena.find::<vk::SamplerReductionModeCreateInfo<'_>>(info.p_next);
                self.uses("samplerAnisotropy", info.anisotropy_enable != 0);
                self.uses("samplerFilterMinmax", reduction.is_some_and(|it| it.reduction_mode.as_raw() != 0));
            }
            Call::CreateQueryPool(it) => {
                let kind = arena.one(it.p_create_info)?.query_type;
                self.uses("pipelineStatisticsQuery", kind == vk::QueryType::PIPELINE_STATISTICS);
            }
            Call::CreatePipelineLayout(it) => {
                let info = arena.one(it.p_create_info)?;
                let ranges = arena.all(info.p_push_constant_ranges, info.push_constant_range_count).iter();
                self.push_bytes =
                    ranges.map(|it| it.offset.saturating_add(it.size)).fold(self.push_bytes, u32::max);
                self.descriptor_sets = self.descriptor_sets.max(info.set_layout_count);
            }
            Call::UpdateDescriptorSets(it) => {
                self.writes(arena, arena.all(it.p_descriptor_writes, it.descriptor_write_count))
            }
            Call::CreateShaderModule(it) => self.module(arena, arena.one(it.p_create_info)?)?,
            Call::CreateShadersEXT(it) => {
                for info in arena.all(it.p_create_infos, it.create_info_count) {
                    if info.code_type != vk::ShaderCodeTypeEXT::SPIRV {
                        return Err(Error::Unreplayable(vec![
                            "a shader object in a driver's own code".into(),
                        ]));
                    }
                    self.shaders.add(arena.all(info.p_code.cast(), info.code_size / 4))?;
                }
            }
            Call::CreateComputePipelines(it) => {
                let infos = arena.all(it.p_create_infos, it.create_info_count);
                infos.iter().try_for_each(|info| self.stage(arena, &info.stage))?;
            }
            Call::CreateGraphicsPipelines(it) => {
                for info in arena.all(it.p_create_infos, it.create_info_count) {
                    arena
                        .all(info.p_stages, info.stage_count)
                        .iter()
                        .try_for_each(|stage| self.stage(arena, stage))?;
                    self.fixed_state(arena, info);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn image(&mut self, info: &vk::ImageCreateInfo<'_>) {
        let vk::ImageCreateInfo {
            format, image_type: dimensions, tiling, usage, flags, samples, extent, ..
        } = *info;
        let greatest =
            self.images.entry(ImageKind { format, dimensions, tiling, usage, flags, samples }).or_default();
        let sizes = [extent.width, extent.height, extent.depth, info.mip_levels, info.array_layers];
        *greatest = std::array::from_fn(|index| greatest[index].max(sizes[index]));
    }

    fn module(&mut self, arena: Arena<'_>, info: &vk::ShaderModuleCreateInfo<'_>) -> Result<()> {
        require(info.code_size.is_multiple_of(4), "a shader is not SPIR-V")?;
        self.shaders.add(arena.all(info.p_code, info.code_size / 4))
    }

    fn stage(&mut self, arena: Arena<'_>, stage: &vk::PipelineShaderStageCreateInfo<'_>) -> Result<()> {
        match arena.find(stage.p_next) {
            Some(inline) => self.module(arena, inline),
            None => require(!stage.module.is_null(), "a pipeline's stage has no shader"),
        }
    }

    fn writes(&mut self, arena: Arena<'_>, writes: &[vk::WriteDescriptorSet<'_>]) {
        for write in writes.iter().filter(|write| write.descriptor_type != vk::DescriptorType::SAMPLER) {
            let count = write.descriptor_count;
            self.uses(
                "nullDescriptor",
                match Payload::of(write.descriptor_type) {
                    Payload::Image => {
                        arena.all(write.p_image_info, count).iter().any(|it| it.image_view.is_null())
                    }
                    Payload::Buffer => {
                        arena.all(write.p_buffer_info, count).iter().any(|it| it.buffer.is_null())
                    }
                    Payload::TexelBuffer => {
                        arena.all(write.p_texel_buffer_view, count).iter().any(|it| it.is_null())
                    }
                    Payload::Chained => false,
                },
            );
        }
    }

    fn fixed_state(&mut self, arena: Arena<'_>, info: &vk::GraphicsPipelineCreateInfo<'_>) {
        if let Some(input) = arena.maybe(info.p_vertex_input_state) {
            let attributes =
                arena.all(input.p_vertex_attribute_descriptions, input.vertex_attribute_description_count);
            self.vertex_formats.extend(attributes.iter().map(|attribute| attribute.format));
        }
        if let Some(raster) = arena.maybe(info.p_rasterization_state) {
            self.uses("depthClamp", raster.depth_clamp_enable != 0);
            self.uses("fillModeNonSolid", raster.polygon_mode != vk::PolygonMode::FILL);
            self.uses("wideLines", raster.line_width > 1.0);
            self.uses("depthBiasClamp", raster.depth_bias_enable != 0 && raster.depth_bias_clamp != 0.0);
        }
        if let Some(samples) = arena.maybe(info.p_multisample_state) {
            self.uses("sampleRateShading", samples.sample_shading_enable != 0);
            self.uses("alphaToOne", samples.alpha_to_one_enable != 0);
        }
        if let Some(blend) = arena.maybe(info.p_color_blend_state) {
            let second_source = vk::BlendFactor::SRC1_COLOR..=vk::BlendFactor::ONE_MINUS_SRC1_ALPHA;
            let mut factors = (arena.all(blend.p_attachments, blend.attachment_count).iter())
                .filter(|it| it.blend_enable != 0)
                .flat_map(|it| {
                    [
                        it.src_color_blend_factor,
                        it.dst_color_blend_factor,
                        it.src_alpha_blend_factor,
                        it.dst_alpha_blend_factor,
                    ]
                });
            self.uses("dualSrcBlend", factors.any(|factor| second_source.contains(&factor)));
            self.uses("logicOp", blend.logic_op_enable != 0);
        }
        self.uses(
            "multiViewport",
            arena.maybe(info.p_viewport_state).is_some_and(|it| it.viewport_count > 1),
        );
        self.uses(
            "depthBounds",
            arena.maybe(info.p_depth_stencil_state).is_some_and(|it| it.depth_bounds_test_enable != 0),
        );
    }
}
