//! Compares a trace's images and vertex formats with the device.

use super::adapt::{self, Adapter};
use crate::survey::{ImageKind, Usage};
use ash::vk;
use pcreplay_replayer::{Gpu, Vulkan};
use std::collections::BTreeSet;

/// Pairs each format that the device can't use as the trace does with one that it can.
pub fn fit(
    vulkan: &Vulkan,
    gpu: &Gpu,
    usage: &Usage,
    adapter: &Adapter,
    lacks: &mut BTreeSet<String>,
) -> Vec<(vk::Format, vk::Format)> {
    let instance = vulkan.instance();
    // SAFETY: the device belongs to the instance.
    let properties = |format| unsafe { instance.get_physical_device_format_properties(gpu.handle, format) };
    let fits = |kind: &ImageKind, sizes: &[u32; 5], format| {
        let (usage, flags) = (adapter.image_usage(kind.usage), adapter.image_flags(kind.flags));
        let is_sound = adapt::is_known(format)
            && kind.dimensions.as_raw() as u32 <= 2
            && kind.tiling.as_raw() as u32 <= 1;
        // SAFETY: the device belongs to the instance.
        let query = || unsafe {
            let (device, ImageKind { dimensions, tiling, .. }) = (gpu.handle, *kind);
            instance
                .get_physical_device_image_format_properties(device, format, dimensions, tiling, usage, flags)
        };
        is_sound
            && query().is_ok_and(|most| {
                let extent = most.max_extent;
                let limits =
                    [extent.width, extent.height, extent.depth, most.max_mip_levels, most.max_array_layers];
                most.sample_counts.contains(kind.samples)
                    && sizes.iter().zip(limits).all(|(&size, limit)| size <= limit)
            })
    };
    let mut pairs = Vec::new();
    for format in usage.images.keys().map(|kind| kind.format).collect::<BTreeSet<_>>() {
        let kinds = || usage.images.iter().filter(|image| image.0.format == format);
        let Some((misfit, _)) = kinds().find(|(kind, sizes)| !fits(kind, sizes, format)) else { continue };
        let only_drawn = kinds().all(|image| image.0.usage.contains(vk::ImageUsageFlags::COLOR_ATTACHMENT));
        let mut others = adapt::substitutes(format, only_drawn).iter();
        match others.find(|&&other| kinds().all(|(kind, sizes)| fits(kind, sizes, other))) {
            Some(&other) => pairs.push((format, other)),
            None => drop(lacks.insert(format!(
                "{format:?} images for {:?} with {} sample(s)",
                misfit.usage,
                misfit.samples.as_raw()
            ))),
        }
    }
    let is_vertex = |format| {
        adapt::is_known(format)
            && properties(format).buffer_features.contains(vk::FormatFeatureFlags::VERTEX_BUFFER)
    };
    let unusable = usage.features.vertex_formats.iter().filter(|&&format| !is_vertex(format));
    lacks.extend(unusable.map(|format| format!("{format:?} vertices")));
    pairs
}
