//! Vulkan's types: all of ash's, and those of later versions that pcreplay needs.

pub use crate::generated::definitions::*;
pub use ash::vk::*;

/// The registry's name for a structure type, such as `VK_STRUCTURE_TYPE_SUBMIT_INFO`.
pub fn structure_name(tag: StructureType) -> String {
    let known = crate::generated::tables::STRUCTURE_TYPES.iter().find(|(value, _)| *value == tag.as_raw());
    known.map_or_else(|| format!("VK_STRUCTURE_TYPE_{}", tag.as_raw()), |(_, name)| (*name).to_owned())
}

macro_rules! composite {
    ($keyword:tt $name:ident $(= $tag:literal)? { $($field:ident: $type:ty,)* }) => {
        #[doc = concat!("`Vk", stringify!($name), "`.")]
        #[derive(Clone, Copy)]
        #[repr(C)]
        pub $keyword $name { $(#[doc = stringify!($field)] pub $field: $type,)* }

        // SAFETY: the registry gives the tag, and has one only for a structure that starts with `sType` and `pNext`.
        $(unsafe impl vk::TaggedStructure for $name {
            const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw($tag);
        })?
    };
}

/// An enumeration or a set of flags.
macro_rules! integer {
    ($name:ident, $raw:ty) => {
        #[doc = concat!("`Vk", stringify!($name), "`.")]
        #[derive(Clone, Copy, PartialEq, Eq)]
        #[repr(transparent)]
        pub struct $name($raw);

        impl $name {
            /// The value with this number.
            pub const fn from_raw(raw: $raw) -> Self {
                Self(raw)
            }
            /// The value's number.
            pub const fn as_raw(self) -> $raw {
                self.0
            }
        }
    };
}

macro_rules! handle {
    ($name:ident, $object_type:literal) => {
        integer!($name, u64);

        impl vk::Handle for $name {
            const TYPE: vk::ObjectType = vk::ObjectType::from_raw($object_type);
            fn from_raw(raw: u64) -> Self {
                Self(raw)
            }
            fn as_raw(self) -> u64 {
                self.0
            }
        }
    };
}

pub(crate) use {composite, handle, integer};
