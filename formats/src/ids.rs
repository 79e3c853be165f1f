//! Object ids. Each kind counts from 1 and never reuses a number; 0 stands for no object.

use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Object {
    /// Which kind's numbering `id` belongs to.
    pub kind: ObjectKind,
    pub id: u32,
}

/// The kinds of object that have ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ObjectKind {
    Device,
    Layout,
    Module,
    Pipeline,
    ShaderObject,
    Buffer,
    /// `VkIndirectCommandsLayoutEXT`.
    IndirectLayout,
    /// `VkIndirectExecutionSetEXT`.
    ExecutionSet,
    CommandPool,
    CommandBuffer,
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            ObjectKind::Device => "device",
            ObjectKind::Layout => "layout",
            ObjectKind::Module => "shader module",
            ObjectKind::Pipeline => "pipeline",
            ObjectKind::ShaderObject => "shader object",
            ObjectKind::Buffer => "buffer",
            ObjectKind::IndirectLayout => "indirect commands layout",
            ObjectKind::ExecutionSet => "execution set",
            ObjectKind::CommandPool => "command pool",
            ObjectKind::CommandBuffer => "command buffer",
        };
        write!(f, "{kind} {}", self.id)
    }
}

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident $(=> $kind:ident)?;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            /// No object: a null handle, or one that the layer doesn't know.
            pub const NONE: Self = Self(0);
        }

        $(impl From<$name> for Object {
            fn from(id: $name) -> Self {
                Self { kind: ObjectKind::$kind, id: id.0 }
            }
        })?
    )*};
}

ids! {
    DeviceId => Device;
    /// A `VkPipelineLayout`, or a layout that was given inline.
    LayoutId => Layout;
    ModuleId => Module;
    PipelineId => Pipeline;
    ShaderObjectId => ShaderObject;
    /// A `VkBuffer` that can have a device address.
    BufferId => Buffer;
    /// A layout of device-generated commands.
    IndirectLayoutId => IndirectLayout;
    /// A `VkIndirectExecutionSetEXT`.
    ExecutionSetId => ExecutionSet;
    CommandBufferId => CommandBuffer;
    /// A stored SPIR-V binary, shared by all that were made from the same bytes.
    CodeId;
    /// A place in the program that calls come from.
    SiteId;
}

impl LayoutId {
    /// Stands in a layout's place for push data, which goes through none.
    pub const PUSH_DATA: Self = Self(u32::MAX);
}
