//! Chooses the extensions and features that a device is created with.

use crate::{Gpu, Vulkan};
use ash::prelude::VkResult;
use ash::vk;
use pcreplay_calls::{Capability, FeatureSet, Providers};
use std::collections::BTreeSet;

/// A version of Vulkan, and extensions and features on top of it.
#[derive(Default)]
pub struct Abilities {
    pub minor: u32,
    pub extensions: BTreeSet<String>,
    pub features: BTreeSet<String>,
}

impl Abilities {
    /// Whether it has the extension or feature of that name.
    pub fn has(&self, name: &str) -> bool {
        self.extensions.contains(name) || self.features.contains(name)
    }

    /// Whether it has one of the providers.
    pub fn meets(&self, providers: &Providers) -> bool {
        providers.minor.is_some_and(|minor| minor <= self.minor)
            || providers.extensions.iter().any(|name| self.has(name))
    }

    /// Whether shaders may declare the capability.
    pub fn allows(&self, capability: &Capability) -> bool {
        self.meets(&capability.providers) || capability.features.iter().any(|name| self.has(name))
    }
}

/// Room for any structure of features.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct FeatureStructure {
    pub header: vk::BaseOutStructure<'static>,
    pub values: [vk::Bool32; 64],
}

/// What to create a device with. It holds only what the device offers.
pub struct Request {
    pub(super) enabled: Abilities,
    /// Vulkan 1.0's features come first.
    pub(super) structures: Vec<FeatureStructure>,
}

impl Request {
    /// The device's extensions.
    pub fn offered_extensions(vulkan: &Vulkan, gpu: &Gpu) -> VkResult<BTreeSet<String>> {
        // SAFETY: the device belongs to the instance.
        let offered = unsafe { vulkan.instance().enumerate_device_extension_properties(gpu.handle) }?;
        Ok(offered
            .iter()
            .filter_map(|it| Some(it.extension_name_as_c_str().ok()?.to_str().ok()?.to_owned()))
            .collect())
    }

    /// Asks for `extensions`, which the device must offer, and for each wanted feature that it has.
    pub fn new(
        vulkan: &Vulkan,
        gpu: &Gpu,
        extensions: BTreeSet<String>,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Self {
        let mut enabled = Abilities {
            minor: vk::api_version_minor(gpu.api_version),
            extensions,
            features: BTreeSet::new(),
        };
        let (mut structures, mut covered) = (Vec::new(), BTreeSet::<&str>::new());
        // A feature may be in several structures, and Vulkan allows it in only one of those that are chained.
        for (index, set) in FeatureSet::all().iter().enumerate() {
            let is_needed =
                index == 0 || set.names.iter().any(|name| is_wanted(name) && !covered.contains(name));
            if !is_needed || !enabled.meets(&set.providers) {
                continue;
            }
            covered.extend(set.names);
            let header =
                vk::BaseOutStructure { s_type: vk::StructureType::from_raw(set.tag), ..Default::default() };
            let mut structure = FeatureStructure { header, values: [vk::FALSE; 64] };
            if index == 0 {
                let query = vulkan.instance().fp_v1_0().get_physical_device_features;
                // SAFETY: the device belongs to the instance, and the values have room for Vulkan 1.0's features.
                unsafe { query(gpu.handle, structure.values.as_mut_ptr().cast()) };
            } else if enabled.minor >= 1 {
                let mut query =
                    vk::PhysicalDeviceFeatures2 { p_next: (&raw mut structure).cast(), ..Default::default() };
                // SAFETY: the device knows the structure, and there is room for it.
                unsafe { vulkan.instance().get_physical_device_features2(gpu.handle, &mut query) };
            }
            for (&name, value) in set.names.iter().zip(&mut structure.values) {
                *value &= vk::Bool32::from(is_wanted(name));
                enabled.features.extend((*value != 0).then(|| name.to_owned()));
            }
            if index == 0 || structure.values.contains(&vk::TRUE) {
                structures.push(structure);
            }
        }
        Self { enabled, structures }
    }

    /// What the device will have.
    pub fn enabled(&self) -> &Abilities {
        &self.enabled
    }
}
