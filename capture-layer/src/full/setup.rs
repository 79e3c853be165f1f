//! Reads what a device was made with.

use crate::device::Instance;
use crate::raw;
use ash::vk;
use pcreplay_calls::{DeviceSetup, FeatureSet};

/// # Safety
/// `info` is valid.
pub unsafe fn describe(info: &vk::DeviceCreateInfo<'_>, api_version: u32) -> DeviceSetup {
    let mut features = Vec::new();
    let mut add = |set: &FeatureSet, switches: *const vk::Bool32| {
        // SAFETY: a set has a switch for each of its names.
        let switches = unsafe { raw::slice(switches, set.names.len()) };
        features.extend(
            set.names.iter().zip(switches).filter(|pair| *pair.1 != 0).map(|pair| pair.0.to_string()),
        );
    };
    add(&FeatureSet::all()[0], info.p_enabled_features.cast());
    // SAFETY: by this function's contract.
    for (tag, link) in unsafe { raw::chain(info.p_next) } {
        if let Some(set) = FeatureSet::all().iter().find(|set| set.tag == tag.as_raw()) {
            add(set, link.wrapping_byte_add(size_of::<vk::BaseInStructure<'_>>()).cast());
        }
    }
    // SAFETY: by this function's contract.
    let extensions = unsafe {
        let names = raw::slice(info.pp_enabled_extension_names, info.enabled_extension_count);
        names.iter().map(|&name| raw::text(name)).collect()
    };
    DeviceSetup { minor: vk::api_version_minor(api_version), extensions, features }
}

/// A bit for each memory type that can be mapped.
///
/// # Safety
/// `physical` belongs to `instance`.
pub unsafe fn mappable_types(instance: &Instance, physical: vk::PhysicalDevice) -> u32 {
    let mut properties = vk::PhysicalDeviceMemoryProperties::default();
    // SAFETY: by this function's contract.
    unsafe { (instance.next.get_physical_device_memory_properties)(physical, &mut properties) };
    let is_mappable =
        |kind: &vk::MemoryType| kind.property_flags.contains(vk::MemoryPropertyFlags::HOST_VISIBLE);
    properties.memory_types.iter().rev().fold(0, |bits, kind| bits << 1 | u32::from(is_mappable(kind)))
}
