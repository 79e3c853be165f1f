//! What happens outside command buffers. Field and variant order is part of the format.

use crate::{
    BindPoint, BufferId, CodeId, DeviceId, ExecutionSetId, IndirectLayoutId, LayoutId, Mapping, ModuleId,
    Object, Origin, PipelineId, PushHeader, ShaderObjectId, SiteId, SpecializationInfo, Stage, Stages,
    StraySpecialization, Totals, limits,
};
use serde::{Deserialize, Serialize};

/// One call on a device. Add variants at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    CreateDevice(Box<Device>),
    /// `vkCreatePipelineLayout`, or the first use of a layout that is given inline.
    CreateLayout(Layout),
    CreateModule {
        id: ModuleId,
        /// Its SPIR-V.
        code: CodeId,
    },
    /// A pipeline or a pipeline library was created.
    CreatePipeline(Pipeline),
    /// One shader of `vkCreateShadersEXT`.
    CreateShaderObject(ShaderObject),
    /// The application first asked for a buffer's address.
    BufferAddress(Buffer),
    /// A layout of device-generated commands was created.
    CreateIndirectLayout(IndirectLayout),
    /// A pipeline or shader object took a place in an execution set.
    WriteExecutionSet {
        set: ExecutionSetId,
        index: u32,
        /// The pipeline or shader object.
        member: Object,
    },
    /// A debug name. An empty one removes it.
    Name {
        object: Object,
        name: String,
    },
    /// A command buffer or pool was reset.
    Reset(Object),
    Destroy(Object),
    /// A present, which ends `frame`.
    Present {
        device: DeviceId,
        frame: u64,
    },
    /// A push that was written at once.
    StrayPush(StrayPush),
    /// A full capture met a command or structure that frame replay can't repeat.
    Unreplayable {
        /// The name of the command or structure.
        name: String,
    },
    StraySpecialization(StraySpecialization),
}

impl Event {
    /// The shaders of the pipeline or shader object that it creates, and that object.
    pub fn shaders(&self) -> Option<(Object, &[Shader])> {
        match self {
            Self::CreatePipeline(pipeline) => Some((pipeline.id.into(), &pipeline.shaders)),
            Self::CreateShaderObject(object) => {
                Some((object.id.into(), std::slice::from_ref(&object.shader)))
            }
            _ => None,
        }
    }

    /// As [`shaders`](Self::shaders), for changing them.
    pub fn shaders_mut(&mut self) -> Option<(Object, &mut [Shader])> {
        match self {
            Self::CreatePipeline(pipeline) => Some((pipeline.id.into(), &mut pipeline.shaders)),
            Self::CreateShaderObject(object) => {
                Some((object.id.into(), std::slice::from_mut(&mut object.shader)))
            }
            _ => None,
        }
    }

    /// Whether it takes one more command number before its own, and one after. `dump` lists a shader's mappings and a
    /// device's limit on push data under those.
    pub fn extra_numbers(&self) -> (bool, bool) {
        let has_mappings =
            self.shaders().is_some_and(|(_, shaders)| shaders.iter().any(|it| it.mappings.is_some()));
        (has_mappings, matches!(self, Self::CreateDevice(device) if device.max_push_data_size.is_some()))
    }

    /// Takes its command numbers from `next` on, and returns its own.
    pub(crate) fn take_number(&self, next: &mut u64) -> u64 {
        let (before, after) = self.extra_numbers();
        let own = next.saturating_add(before.into());
        *next = own.saturating_add(1 + u64::from(after));
        own
    }
}

/// An event, and where it stands in the trace and in the program.
#[derive(Clone, Debug, PartialEq)]
pub struct NumberedEvent {
    /// Its command number.
    pub command: u64,
    /// Where it came from. It may be `NONE`.
    pub site: SiteId,
    pub event: Event,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Events {
    /// The command numbers that they take.
    pub commands: std::ops::Range<u64>,
    pub events: Vec<NumberedEvent>,
}

/// A device, and the application that made it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Device {
    pub id: DeviceId,
    /// The name in `VkApplicationInfo`, else the executable's.
    pub application: String,
    /// The engine's name in `VkApplicationInfo`.
    pub engine: String,
    pub name: String,
    /// The version of Vulkan that it supports.
    pub api_version: u32,
    pub vendor_id: u32,
    /// Its driver's version, in the vendor's own encoding.
    pub driver_version: u32,
    /// Its limit on push constants, in bytes.
    pub max_push_constants_size: u32,
    pub maintenance4: bool,
    /// Whether `VK_KHR_swapchain` is on. Without it, each submit ends a frame.
    pub swapchain: bool,
    /// Whether `VK_NV_command_buffer_inheritance`'s feature is on.
    pub inheritance: bool,
    /// Its limit on push data, in bytes, if it has descriptor heaps on.
    pub max_push_data_size: Option<u32>,
    /// `None` if the trace doesn't say.
    pub block_features: Option<BlockFeatures>,
}

/// Whether the features are on that a push-constant block may need.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct BlockFeatures {
    pub scalar_block_layout: bool,
    pub storage_push_constant_16: bool,
    pub storage_push_constant_8: bool,
}

impl Device {
    /// How many bytes of a push are kept: the larger of the device's two limits, but at least 256.
    pub fn bank_size(&self) -> u32 {
        self.max_push_constants_size.max(self.max_push_data_size.unwrap_or(0)).clamp(256, limits::BANK_BYTES)
    }
}

/// A `VkPushConstantRange`, right or wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Range {
    pub offset: u32,
    pub size: u32,
    /// The stages that may read it.
    pub stages: Stages,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    pub id: LayoutId,
    pub device: DeviceId,
    /// Its push-constant ranges, as they were given.
    pub ranges: Vec<Range>,
    /// Whether it was made with `VK_PIPELINE_LAYOUT_CREATE_INDEPENDENT_SETS_BIT_EXT`.
    pub has_independent_sets: bool,
}

/// One entry point, as a pipeline or shader object uses it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shader {
    pub stage: Stage,
    /// `NONE` when the SPIR-V was given inline.
    pub module: ModuleId,
    /// `NONE` when there was no SPIR-V to store, as with a module identifier or a driver's binary.
    pub code: CodeId,
    pub entry_point: String,
    pub specialization: SpecializationInfo,
    /// Its bindings that are mapped to push data. `None` without descriptor heaps, and if they can't be told.
    pub mappings: Option<Vec<Mapping>>,
}

/// Which command made a pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PipelineKind {
    Graphics,
    Compute,
    RayTracing,
    RayTracingNv,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pipeline {
    pub id: PipelineId,
    /// The command that created it.
    pub kind: PipelineKind,
    /// Its layout, which may be `NONE`.
    pub layout: LayoutId,
    /// Its own shaders, without those of its libraries.
    pub shaders: Vec<Shader>,
    /// The libraries that it is linked from.
    pub libraries: Vec<PipelineId>,
    /// Whether it takes push data in place of push constants.
    pub descriptor_heap: bool,
    /// `NONE` if the trace doesn't say.
    pub device: DeviceId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ShaderObject {
    pub id: ShaderObjectId,
    pub device: DeviceId,
    /// Its entry point.
    pub shader: Shader,
    pub ranges: Vec<Range>,
    /// Whether it takes push data in place of push constants.
    pub descriptor_heap: bool,
    /// Whether it was made with `VK_SHADER_CREATE_INDEPENDENT_SETS_BIT_KHR`.
    pub has_independent_sets: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Buffer {
    pub id: BufferId,
    pub device: DeviceId,
    pub address: u64,
    pub size: u64,
}

/// What each sequence of device-generated commands does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IndirectLayout {
    pub id: IndirectLayoutId,
    /// The bind point of its draws.
    pub point: BindPoint,
    /// The bytes that the GPU pushes, each with the layout that it pushes through.
    pub pushes: Vec<(LayoutId, Range)>,
    /// Whether the GPU binds shaders of its own choice.
    pub binds_shaders: bool,
    /// `None` if the trace doesn't say.
    pub tokens: Option<Tokens>,
}

/// What the rules on a layout of generated commands need beside its pushes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tokens {
    pub device: DeviceId,
    /// Whether they are those of `VK_NV_device_generated_commands`.
    pub are_nv: bool,
    /// The places, among the pushes, of those that write the sequence's index.
    pub sequence_indices: Vec<u32>,
}

/// A push that no submit may ever show: one outside recording, or one that may crash the driver.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct StrayPush {
    /// Its command buffer.
    pub origin: Origin,
    /// Its arguments.
    pub header: PushHeader,
}

/// The payload of a submit chunk: one `vkQueueSubmit` or `vkQueueSubmit2`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Submit {
    /// Its own command number. Its recordings' commands follow it.
    pub command: u64,
    /// How many draws the trace executes before it.
    pub first_draw: u64,
    /// Its place among all of the application's submits, from 1, kept or not.
    pub number: u64,
    /// Its frame, from 1.
    pub frame: u64,
    pub device: DeviceId,
    /// The queue, numbered from 0 in order of first use on that device.
    pub queue: u32,
    /// The queue's open debug labels, joined with `/`.
    pub label: String,
    /// Where each command buffer's recording chunk starts, and all that it executes.
    pub recordings: Vec<(u64, Totals)>,
}

impl Submit {
    /// All that it executes, itself included.
    pub fn totals(&self) -> Totals {
        self.recordings.iter().fold(Totals { commands: 1, ..Totals::default() }, |sum, entry| sum + entry.1)
    }
}
