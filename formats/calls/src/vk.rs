//! Vulkan's types: all of ash's, and those of later versions that pcreplay needs.

pub use crate::generated::definitions::*;
pub use ash::vk::*;

/// The registry's name for a structure type, such as `VK_STRUCTURE_TYPE_SUBMIT_INFO`.
pub fn structure_name(tag: StructureType) -> String {
    let known = crate::generated::tables::STRUCTURE_TYPES.iter().find(|(value, _)| *value == tag.as_raw());
    known.map_or_else(|| format!("VK_STRUCTURE_TYPE_{}", tag.as_raw()), |(_, name)| (*name).to_owned())
}

/// Whether the registry has a structure type.
pub fn is_known(tag: StructureType) -> bool {
    crate::generated::tables::STRUCTURE_TYPES.iter().any(|(value, _)| *value == tag.as_raw())
}

/// A name from a trace, with the registry's name in place of a structure type that its writer knew only by number.
pub fn current_name(recorded: &str) -> String {
    let number = recorded.strip_prefix("VK_STRUCTURE_TYPE_").and_then(|number| number.parse().ok());
    number.map_or_else(|| recorded.to_owned(), |number| structure_name(StructureType::from_raw(number)))
}

/// One of the structures that extend a device's properties.
///
/// # Safety
/// `query` belongs to the instance of `device`, which knows `T`. After its `sType` and `pNext`, `T` has only numbers.
pub unsafe fn chained_properties<T: TaggedStructure>(
    query: PFN_vkGetPhysicalDeviceProperties2,
    device: PhysicalDevice,
) -> T {
    // SAFETY: zeros are numbers and a null `pNext`, and a tagged structure starts with its tag.
    unsafe {
        let mut chained: T = std::mem::zeroed();
        (&raw mut chained).cast::<StructureType>().write(T::STRUCTURE_TYPE);
        query(
            device,
            &mut PhysicalDeviceProperties2 { p_next: (&raw mut chained).cast(), ..Default::default() },
        );
        chained
    }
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
            pub const fn from_raw(raw: $raw) -> Self {
                Self(raw)
            }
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
