//! The first reading of a trace: what each of its devices really uses, as against what it enabled.

pub mod descriptor_memory;
pub mod features;
mod limits;
mod overdraw;
mod pipelines;
pub mod placements;

use crate::arguments::{creates_pipelines, pipeline_flags};
use crate::stream::{self, Goal, Step};
use crate::{Error, Result};
use descriptor_memory::DescriptorMemory;
use features::Features;
use limits::Limits;
use overdraw::Overdraw;
use pcreplay_analysis::ModuleContents;
use pcreplay_calls::vk;
use pcreplay_calls::{Arena, Call, Decoder, DeviceSetup, Host, Id, Need, Record, ValueKind};
use pcreplay_formats::{DeviceId, Reader, SpecializationInfo};
use pipelines::Pipelines;
use placements::Placements;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_void;
use std::ops::ControlFlow;

/// The most unreplayable things that are named.
const NAMED: usize = 16;

/// By a pipeline or shader object, and the bit of a stage.
pub type EditedConstants = BTreeMap<(Id, u32), SpecializationInfo>;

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
    pub pipelines: Pipelines,
    /// The shaders that run. The capabilities are only those of shader objects.
    pub shaders: ModuleContents,
    pub edited_constants: EditedConstants,
    /// The first submit that runs without the signal that it waits for.
    pub forced_submit: Option<u64>,
    /// What the call that is being read needs.
    arriving_needs: Vec<Need>,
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
        self.arriving_needs.push(need);
    }
}

impl Usage {
    fn add(&mut self, decoder: &mut Decoder, step: Step<'_>, goal: Goal) -> Result<()> {
        match step {
            Step::Run(work) => {
                self.submits = true;
                self.forced_submit = self.forced_submit.or(work.is_forced.then_some(work.number));
                self.overdraw.run(&work.batch.buffers, goal.wants(&work));
                for creation in self.pipelines.run(&work, goal.wants(&work), &mut self.shaders)? {
                    let (call, arena) = decoder.next_call(&mut &creation.encoded[..], self)?;
                    self.call(&call, arena)?;
                }
            }
            Step::Record(Record::Call(bytes)) => self.calls(decoder, bytes.0)?,
            Step::Record(Record::Commands(piece)) => self.commands.extend_from_slice(piece.0),
            Step::Record(Record::Recorded { buffer, .. }) => {
                let commands = std::mem::take(&mut self.commands);
                self.calls(decoder, &commands)?;
                self.overdraw.recorded(buffer);
                self.pipelines.recorded(buffer);
            }
            Step::Record(Record::FreeCommandBuffer(buffer)) => self.pipelines.forget_recording(buffer),
            Step::Record(Record::Bind(binding)) => {
                let shares_memory = self.placements.bind(&binding);
                shares_memory.into_iter().for_each(|image| self.overdraw.is_read_elsewhere(image));
            }
            Step::Record(Record::Heaps(heaps)) => self.descriptor_memory.heaps = Some(heaps),
            Step::Record(Record::DescriptorBuffers(buffers)) => {
                self.descriptor_memory.buffers = Some(buffers)
            }
            Step::Record(Record::Specialize { id, stage, info }) => {
                drop(self.edited_constants.insert((id, stage.only().0), info))
            }
            Step::Module { module, spirv } => self.pipelines.add_module(module, spirv),
            Step::Record(Record::Address { buffer, address }) => {
                self.features.uses("bufferDeviceAddress", true);
                self.placements.address(buffer, address);
            }
            _ => {}
        }
        Ok(())
    }

    fn calls(&mut self, decoder: &mut Decoder, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let whole = bytes;
            let (call, arena) = decoder.next_call(&mut bytes, self)?;
            if creates_pipelines(&call) {
                // What it needs counts once it draws.
                self.arriving_needs.clear();
                self.pipelines.add_creation(&call, arena, &whole[..whole.len() - bytes.len()])?;
            } else {
                self.call(&call, arena)?;
            }
        }
        Ok(())
    }

    fn call(&mut self, call: &Call, arena: &Arena) -> Result<()> {
        self.needs.extend(self.arriving_needs.drain(..));
        if let Some(draw) = call.draw() {
            self.pipelines.draw(draw.call.bind_point());
        } else {
            let created = arena.created().next().map_or(0, |object| object.id);
            self.overdraw.add(call, arena, created)?;
            self.placements.add(call, arena, created)?;
            self.pipelines.add(call, arena, created)?;
            self.descriptor_memory.add(call, arena)?;
        }
        self.features.add(call, arena)?;
        self.limits.add(call, arena)?;
        self.creation(call, arena)
    }

    fn creation(&mut self, call: &Call, arena: &Arena) -> Result<()> {
        match call {
            Call::CreateImage(it) => self.image(arena.one(it.p_create_info)?),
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
                    pipelines::add_code(&mut self.shaders, arena.bytes(info.p_code))?;
                }
            }
            Call::CreateComputePipelines(it) => {
                arena
                    .all(it.p_create_infos)
                    .iter()
                    .for_each(|info| self.pipeline_flags(arena, info.flags, info.p_next));
            }
            Call::CreateGraphicsPipelines(it) => {
                arena
                    .all(it.p_create_infos)
                    .iter()
                    .for_each(|info| self.pipeline_flags(arena, info.flags, info.p_next));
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
}
