//! What a device has to offer for a command, structure, feature or shader.

use crate::generated::tables::{
    CAPABILITIES, CORE_VERSIONS, DYNAMIC_STATE_FEATURES, EXTENSIONS, FEATURES, LEFT_OFF, NEEDS,
    PROMOTED_TO_1_4,
};
use ash::vk;

/// The version and the extensions that have something. Any one of them will do.
#[derive(Debug)]
pub struct Providers {
    /// The `x` of Vulkan 1.x.
    pub minor: Option<u32>,
    pub extensions: &'static [&'static str],
}

/// A version or an extension that a call needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Need(pub(crate) usize);

impl Need {
    /// Vulkan 1.0.
    pub const NOTHING: Self = Self(0);

    /// What meets it.
    pub fn providers(self) -> &'static Providers {
        &NEEDS[self.0]
    }
}

/// A structure of features: `sType`, `pNext`, and then a `VkBool32` for each name.
pub struct FeatureSet {
    pub tag: i32,
    /// What has the structure.
    pub providers: Providers,
    /// Its features, in order.
    pub names: &'static [&'static str],
}

impl FeatureSet {
    /// Vulkan 1.0's set, then those of whole versions, then the others.
    pub fn all() -> &'static [Self] {
        FEATURES
    }
}

/// A SPIR-V capability. Any one of its features or providers allows it.
pub struct Capability {
    pub name: &'static str,
    /// The features that allow it.
    pub features: &'static [&'static str],
    /// The version and the extensions that allow it.
    pub providers: Providers,
}

impl Capability {
    /// Every capability that Vulkan allows. One that SPIR-V has several names for may come under each.
    pub fn all() -> &'static [Self] {
        CAPABILITIES
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        CAPABILITIES.iter().find(|capability| capability.name == name)
    }
}

/// Whether replay leaves a device extension off even where the program had it on, because it has no window and
/// shares nothing with other processes. An extension that is newer than this crate is not left off.
pub fn is_left_off(extension: &str) -> bool {
    LEFT_OFF.contains(&extension)
}

/// The `x` of the Vulkan 1.x that took an extension in.
pub fn core_version(extension: &str) -> Option<u32> {
    CORE_VERSIONS.iter().find(|(name, _)| *name == extension).map(|&(_, minor)| minor)
}

/// Whether replay can repeat all of a device extension's commands. The others it stands in for, or refuses.
pub fn is_replayed_extension(name: &str) -> bool {
    EXTENSIONS.contains(&name)
}

/// The feature that a pipeline needs to make `state` dynamic, if it is one of those that have a feature each.
pub fn dynamic_state_feature(state: vk::DynamicState) -> Option<&'static str> {
    DYNAMIC_STATE_FEATURES.iter().find(|(value, _)| *value == state.as_raw()).map(|(_, feature)| *feature)
}

/// The extensions that a Vulkan 1.4 program may use without naming them.
pub fn promoted_to_1_4() -> &'static [&'static str] {
    PROMOTED_TO_1_4
}

/// Whether a buffer's usage lets any work write to it.
pub fn device_can_write(usage: vk::BufferUsageFlags) -> bool {
    use vk::BufferUsageFlags as Usage;
    let inputs = Usage::TRANSFER_SRC
        | Usage::UNIFORM_TEXEL_BUFFER
        | Usage::UNIFORM_BUFFER
        | Usage::INDEX_BUFFER
        | Usage::VERTEX_BUFFER;
    !(inputs | Usage::INDIRECT_BUFFER | Usage::CONDITIONAL_RENDERING_EXT).contains(usage)
}
