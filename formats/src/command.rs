//! What a command buffer records.

use crate::{
    BindPoint, DrawCall, ExecutionSetId, IndirectLayoutId, LayoutId, PipelineId, ShaderObjectId, SiteId,
    Stage, Stages,
};
use serde::{Deserialize, Serialize};

/// A recorded command. The order of the variants is part of the format: add at the end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command<'a> {
    /// `vkCmdPushConstants`, `vkCmdPushConstants2` or `vkCmdPushDataEXT`.
    #[serde(borrow)]
    Push(Push<'a>),
    /// Any command that runs the bound shaders, but for generated ones.
    Draw(Draw),
    /// `vkCmdBindPipeline`. The pipeline is `NONE` when its handle was null or dead.
    BindPipeline {
        point: BindPoint,
        pipeline: PipelineId,
    },
    /// One stage of `vkCmdBindShadersEXT`. The shader is `NONE` to unbind the stage.
    BindShader {
        stage: Stage,
        shader: ShaderObjectId,
    },
    /// Descriptor sets were bound or pushed.
    BindSets {
        point: BindPoint,
        /// The layout that they were bound through.
        layout: LayoutId,
        /// The number of the first set.
        first: u32,
        count: u32,
    },
    BeginPass(Pass),
    NextSubpass,
    EndPass,
    /// One secondary of `vkCmdExecuteCommands`, by its place among the recording's secondaries.
    Execute {
        secondary: u32,
    },
    /// Device-generated commands.
    ExecuteGenerated {
        /// The command, and the most sequences that it may run.
        draw: Draw,
        layout: IndirectLayoutId,
        /// The shaders that the GPU may pick from, or `NONE`.
        set: ExecutionSetId,
    },
    /// A debug label's region begins.
    BeginLabel(&'a str),
    /// The innermost region ends.
    EndLabel,
    InsertLabel(&'a str),
    /// A video coding scope begins (`true`) or ends.
    VideoCoding(bool),
    /// Data was pushed in a way that the bank doesn't model.
    Unmodelled(Mechanism),
    BindHeap(Heap),
    /// `vkCmdBindDescriptorBuffersEXT`.
    BindDescriptorBuffers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Heap {
    Resource,
    Sampler,
}

impl Heap {
    /// The name of the command that binds it.
    pub fn bind_command(self) -> &'static str {
        match self {
            Self::Resource => "vkCmdBindResourceHeapEXT",
            Self::Sampler => "vkCmdBindSamplerHeapEXT",
        }
    }
}

/// What a trace may know of a command beside its arguments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Details {
    /// Where it came from, or `NONE`.
    pub site: SiteId,
    /// How many instances a direct draw has. It is 0 if that isn't known.
    pub instances: u32,
}

impl Details {
    pub fn new(site: SiteId, instances: u32) -> Self {
        Self { site, instances }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Push<'a> {
    /// The call's arguments.
    pub header: PushHeader,
    /// The bytes from `header.offset` on that fit in the bank and could be read. Empty when the data was null.
    #[serde(serialize_with = "as_bytes")]
    pub data: &'a [u8],
}

fn as_bytes<S: serde::Serializer>(data: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(data)
}

/// The arguments of a push, right or wrong, without its data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PushHeader {
    /// The layout that it goes through, or [`LayoutId::PUSH_DATA`].
    pub layout: LayoutId,
    pub stages: Stages,
    pub offset: u32,
    pub size: u32,
    /// What else the layer saw.
    pub flags: PushFlags,
}

impl PushHeader {
    /// How many values [`range_hash`](Self::range_hash) has.
    pub const RANGE_HASHES: usize = 16;

    /// A place for its range in a small table. A draw mostly has a few pushes, which end at different bytes.
    ///
    /// The factor keeps the usual ends apart. It is small because a push waits for this, and a multiplication takes longer.
    pub fn range_hash(&self) -> usize {
        (self.offset.wrapping_add(self.size).wrapping_mul(5) / 16) as usize % Self::RANGE_HASHES
    }

    /// Whether it is a push of data for descriptor heaps, and not of constants.
    pub fn is_data(&self) -> bool {
        self.layout == LayoutId::PUSH_DATA
    }
}

/// What else the layer saw of a push.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PushFlags(pub u32);

impl PushFlags {
    pub const INFO_STRUCT: Self = Self(1);
    pub const NULL_DATA: Self = Self(2);
    pub const DEAD_LAYOUT: Self = Self(4);
    pub const NOT_RECORDING: Self = Self(8);
    /// The data pointer led to memory that can't be read.
    pub const UNREADABLE_DATA: Self = Self(16);
    pub const NULL_LAYOUT: Self = Self(32);

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    /// These, and `flag` too if `on`.
    pub fn with(self, flag: Self, on: bool) -> Self {
        Self(self.0 | if on { flag.0 } else { 0 })
    }
}

/// A draw, dispatch, mesh-task or trace-rays command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Draw {
    pub call: DrawCall,
    /// How much it draws, in [`DrawCall::unit`]s. It saturates.
    pub count: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pass {
    Object,
    /// A render pass object with multiview, whose subpasses each start with no state.
    Multiview,
    Dynamic,
}

/// A way to feed shaders that the bank doesn't model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mechanism {
    /// `vkCmdPushDataEXT`, in a trace of format version 1.
    PushData,
    /// A push to a numbered bank.
    PushConstantBank,
    /// State that is inherited from another command buffer.
    Inheritance,
}

impl Mechanism {
    /// The extension that brings it.
    pub fn extension(self) -> &'static str {
        match self {
            Self::PushData => "VK_EXT_descriptor_heap",
            Self::PushConstantBank => "VK_NV_push_constant_bank",
            Self::Inheritance => "VK_NV_command_buffer_inheritance",
        }
    }
}
