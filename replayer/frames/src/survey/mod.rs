//! The first reading of a trace: what each of its devices really uses, as against what it enabled.

pub mod descriptor_memory;
mod features;
mod limits;
mod overdraw;
pub mod placements;

use crate::arguments::pipeline_flags;
use crate::error::require;
use crate::stream::{self, Goal, Step};
use crate::{Error, Result};
use descriptor_memory::DescriptorMemory;
use features::Features;
use limits::Limits;
use overdraw::Overdraw;
use pcreplay_analysis::ModuleContents;
use pcreplay_calls::vk::{self, Handle};
use pcreplay_calls::{Arena, Call, Decoder, DeviceSetup, Host, Id, Need, Record, ValueKind};
use pcreplay_formats::{DeviceId, Reader};
use placements::Placements;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_void;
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
    pub features: Features,
    pub limits: Limits,
    pub overdraw: Overdraw,
    pub placements: Placements,
    pub descriptor_memory: DescriptorMemory,
    pub shaders: ModuleContents,
    /// Each with its greatest width, height, depth, levels and layers.
    pub images: BTreeMap<ImageKind, [u32; 5]>,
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
                (step, Some(usage)) => usage.add(&mut decoder, step, goal)?,
            }
            sound_steps += 1;
            Ok(ControlFlow::Continue(()))
        });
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

    fn adapt(&mut self, _: ValueKind, value: u64) -> u64 {
        value
    }

    fn needs(&mut self, need: Need) {
        self.needs.insert(need);
    }
}

impl Usage {
    fn add(&mut self, decoder: &mut Decoder, step: Step<'_>, goal: Goal) -> Result<()> {
        match step {
            Step::Run(work) => {
                self.submits = true;
                self.overdraw.run(&work.batch.buffers, goal.wants(&work));
            }
            Step::Record(Record::Call(bytes)) => self.calls(decoder, bytes.0)?,
            Step::Record(Record::Commands(piece)) => self.commands.extend_from_slice(piece.0),
            Step::Record(Record::Recorded { buffer, .. }) => {
                let commands = std::mem::take(&mut self.commands);
                self.calls(decoder, &commands)?;
                self.overdraw.recorded(buffer);
            }
            Step::Record(Record::Bind(binding)) => {
                let shares_memory = self.placements.bind(&binding);
                shares_memory.into_iter().for_each(|image| self.overdraw.is_read_elsewhere(image));
            }
            Step::Fact(fact) => self.descriptor_memory.learn(&fact),
            Step::Module { spirv, .. } => self.code(spirv)?,
            Step::Record(Record::Address { .. }) => self.features.uses("bufferDeviceAddress", true),
            _ => {}
        }
        Ok(())
    }

    fn calls(&mut self, decoder: &mut Decoder, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let (call, arena) = decoder.next_call(&mut bytes, self)?;
            if call.draw().is_none() {
                let created = arena.created().next().map_or(0, |object| object.id);
                self.overdraw.add(&call, arena, created)?;
                self.placements.add(&call, arena, created)?;
                self.descriptor_memory.add(&call, arena)?;
            }
            self.features.add(&call, arena)?;
            self.limits.add(&call, arena)?;
            self.creation(&call, arena)?;
        }
        Ok(())
    }

    fn creation(&mut self, call: &Call, arena: &Arena) -> Result<()> {
        match call {
            Call::CreateImage(it) => self.image(arena.one(it.p_create_info)?),
            Call::CreateShaderModule(it) => self.module(arena, arena.one(it.p_create_info)?)?,
            Call::CreateShadersEXT(it) => {
                for info in arena.all(it.p_create_infos) {
                    if info.code_type != vk::ShaderCodeTypeEXT::SPIRV {
                        return Err(Error::Unreplayable(vec![
                            "a shader object in a driver's own code".into(),
                        ]));
                    }
                    self.features.uses(
                        "descriptorHeap",
                        info.flags.contains(vk::SHADER_CREATE_DESCRIPTOR_HEAP_BIT_EXT),
                    );
                    self.code(arena.bytes(info.p_code))?;
                }
            }
            Call::CreateComputePipelines(it) => {
                let infos = arena.all(it.p_create_infos);
                infos.iter().for_each(|info| self.pipeline_flags(arena, info.flags, info.p_next));
                infos.iter().try_for_each(|info| self.stage(arena, &info.stage))?;
            }
            Call::CreateGraphicsPipelines(it) => {
                let infos = arena.all(it.p_create_infos).iter();
                infos.clone().for_each(|info| self.pipeline_flags(arena, info.flags, info.p_next));
                let mut stages = infos.flat_map(|info| arena.all(info.p_stages));
                stages.try_for_each(|stage| self.stage(arena, stage))?;
            }
            _ => {}
        }
        Ok(())
    }

    fn pipeline_flags(&mut self, arena: &Arena, own: vk::PipelineCreateFlags, chain: *const c_void) {
        let flags = pipeline_flags(own, chain, arena);
        self.features.uses("descriptorHeap", flags.contains(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT));
        self.features
            .uses("descriptorBuffer", flags.contains(vk::PipelineCreateFlags2KHR::DESCRIPTOR_BUFFER_EXT));
    }

    fn image(&mut self, info: &vk::ImageCreateInfo<'static>) {
        let vk::ImageCreateInfo {
            format, image_type: dimensions, tiling, usage, flags, samples, extent, ..
        } = *info;
        let greatest =
            self.images.entry(ImageKind { format, dimensions, tiling, usage, flags, samples }).or_default();
        let sizes = [extent.width, extent.height, extent.depth, info.mip_levels, info.array_layers];
        *greatest = std::array::from_fn(|index| greatest[index].max(sizes[index]));
    }

    fn module(&mut self, arena: &Arena, info: &vk::ShaderModuleCreateInfo<'static>) -> Result<()> {
        require(info.code_size.is_multiple_of(4), "a shader is not SPIR-V")?;
        self.code(arena.bytes(info.p_code))
    }

    fn code(&mut self, spirv: &[u8]) -> Result<()> {
        self.shaders.add(spirv).map_err(|_| Error::Damaged("a shader is not SPIR-V"))
    }

    fn stage(&mut self, arena: &Arena, stage: &vk::PipelineShaderStageCreateInfo<'static>) -> Result<()> {
        match arena.find(stage.p_next) {
            Some(inline) => self.module(arena, inline),
            None => require(!stage.module.is_null(), "a pipeline's stage has no shader"),
        }
    }
}
