//! Fits a trace's descriptor heaps and descriptor buffers to a device whose descriptors have other sizes.
//!
//! Replay keeps descriptors in memory of its own, at the recorded offsets times a *scale*. The scale is a power of
//! two that gives each descriptor room, and is 1 on the recorded device.

use crate::survey::Usage;
use pcreplay_calls::vk;
use pcreplay_calls::{BufferProperties, DescriptorSizes, HeapProperties};
use pcreplay_replayer::logical_device::Abilities;
use pcreplay_replayer::{Gpu, Vulkan};
use std::collections::BTreeSet;

/// No two real devices are further apart than this.
const LARGEST_SCALE: u64 = 256;

pub struct HeapPlan {
    pub recorded: HeapProperties,
    pub own: HeapProperties,
    pub limits: vk::PhysicalDeviceDescriptorHeapPropertiesEXT,
    pub scale: u64,
}

pub struct BufferPlan {
    pub recorded: BufferProperties,
    pub own: BufferProperties,
    pub limits: vk::PhysicalDeviceDescriptorBufferPropertiesEXT<'static>,
    pub scale: u64,
}

/// The least scale that takes each of the first numbers to the second, or past it.
fn scale_for(pairs: impl IntoIterator<Item = (u32, u32)>) -> u64 {
    let ratios = pairs.into_iter().filter(|pair| pair.0 > 0).map(|(recorded, own)| own.div_ceil(recorded));
    u64::from(ratios.max().unwrap_or(1)).next_power_of_two().min(LARGEST_SCALE)
}

fn size_pairs(recorded: DescriptorSizes, own: DescriptorSizes) -> impl Iterator<Item = (u32, u32)> {
    recorded.0.into_iter().zip(own.0)
}

impl HeapPlan {
    /// `None` unless both devices have descriptor heaps on.
    pub fn new(
        vulkan: &Vulkan,
        gpu: &Gpu,
        usage: &Usage,
        enabled: &Abilities,
        lacks: &mut BTreeSet<String>,
    ) -> Option<Self> {
        let recorded = usage.descriptor_memory.heaps.filter(|_| enabled.has("descriptorHeap"))?;
        let instance = vulkan.instance();
        // SAFETY: the device belongs to the instance, and has the extension.
        let (limits, own) = unsafe {
            let limits =
                vk::chained_properties(instance.fp_v1_1().get_physical_device_properties2, gpu.handle);
            let get_size = vulkan
                .entry()
                .get_instance_proc_addr(instance.handle(), HeapProperties::SIZE_FUNCTION.as_ptr());
            (limits, HeapProperties::new(&limits, gpu.handle, get_size))
        };
        let scale = scale_for(
            size_pairs(recorded.sizes, own.sizes).chain(recorded.alignments.into_iter().zip(own.alignments)),
        );
        let indexes_heaps =
            usage.shaders.capabilities.contains(&(spirv::Capability::DescriptorHeapEXT as u32));
        if indexes_heaps
            && (scale > 1 || (own.slots, own.alignments) != (recorded.slots, recorded.alignments))
        {
            lacks
                .insert("descriptors of the recorded sizes, for shaders that index a heap themselves".into());
        }
        if usage.descriptor_memory.maps_heap_data && scale > 1 {
            lacks.insert("descriptors no larger than the recorded ones, for uniform data in a heap".into());
        }
        Some(Self { recorded, own, limits, scale })
    }
}

impl BufferPlan {
    /// `None` unless both devices have descriptor buffers on.
    pub fn new(
        vulkan: &Vulkan,
        gpu: &Gpu,
        usage: &Usage,
        enabled: &Abilities,
        lacks: &mut BTreeSet<String>,
    ) -> Option<Self> {
        let recorded = usage.descriptor_memory.buffers.filter(|_| enabled.has("descriptorBuffer"))?;
        // SAFETY: the device belongs to the instance, and has the extension.
        let limits = unsafe {
            vk::chained_properties(vulkan.instance().fp_v1_1().get_physical_device_properties2, gpu.handle)
        };
        let own = BufferProperties::new(&limits, enabled.has("robustBufferAccess"));
        if usage.descriptor_memory.has_combined_arrays && !(own.has_single_array && recorded.has_single_array)
        {
            lacks.insert(
                "arrays of combined image samplers that are whole in a descriptor buffer, on both devices"
                    .into(),
            );
        }
        // Another driver may pad its sets, so it gets twice the room that its sizes ask for.
        let least =
            scale_for(size_pairs(recorded.sizes, own.sizes).chain([(recorded.alignment, own.alignment)]));
        Some(Self { recorded, own, limits, scale: if own == recorded { 1 } else { 2 * least } })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scale_gives_the_descriptor_that_grows_most_its_room() {
        assert_eq!(scale_for([(64, 64), (32, 16), (0, 500)]), 1);
        assert_eq!(scale_for([(64, 64), (16, 40)]), 4);
    }
}
