//! Repeats copies that the host made to and between images as commands, which every device has.

use super::Player;
use super::checks;
use super::device::Device;
use super::scratch::Scratch;
use crate::Result;
use crate::error::require;
use crate::plan::adapt;
use ash::vk::{self, ImageLayout};
use pcreplay_calls::{Arena, ImageWrite};
use pcreplay_replayer::logical_device::LayoutChange;

pub fn transition(device: &Device<'_>, all: &[vk::HostImageLayoutTransitionInfoEXT<'static>]) -> Result<()> {
    let changes: Vec<_> = all
        .iter()
        .map(|it| LayoutChange {
            image: it.image,
            range: it.subresource_range,
            old: it.old_layout,
            new: it.new_layout,
        })
        .collect();
    // SAFETY: the decoder has checked the images.
    device.perform(|commands| unsafe { device.barrier(commands, &changes) })
}

fn to_general(image: vk::Image, layers: vk::ImageSubresourceLayers, old: ImageLayout) -> LayoutChange {
    let range = vk::ImageSubresourceRange {
        aspect_mask: layers.aspect_mask,
        base_mip_level: layers.mip_level,
        level_count: 1,
        base_array_layer: layers.base_array_layer,
        layer_count: layers.layer_count,
    };
    LayoutChange { image, range, old, new: ImageLayout::GENERAL }
}

/// Runs `copy` after some layout changes, and then undoes them.
fn in_general(
    device: &Device<'_>,
    there: &[LayoutChange],
    copy: impl FnOnce(vk::CommandBuffer),
) -> Result<()> {
    let back: Vec<_> =
        there.iter().map(|&change| LayoutChange { old: change.new, new: change.old, ..change }).collect();
    // SAFETY: the callers have checked the images and their layers.
    device.perform(|commands| unsafe {
        device.barrier(commands, there);
        copy(commands);
        device.barrier(commands, &back);
    })
}

pub fn copy(device: &Device<'_>, info: &vk::CopyImageToImageInfoEXT<'static>, arena: &Arena) -> Result<()> {
    arena.all(info.p_regions).iter().try_for_each(|region| {
        let vk::ImageCopy2 { src_subresource, src_offset, dst_subresource, dst_offset, extent, .. } = *region;
        let region = vk::ImageCopy { src_subresource, src_offset, dst_subresource, dst_offset, extent };
        let parts = [
            to_general(info.src_image, src_subresource, info.src_image_layout),
            to_general(info.dst_image, dst_subresource, info.dst_image_layout),
        ];
        // SAFETY: the region has been checked.
        in_general(device, &parts, |commands| unsafe {
            let general = ImageLayout::GENERAL;
            device.raw.cmd_copy_image(commands, info.src_image, general, info.dst_image, general, &[region]);
        })
    })
}

pub fn write(player: &mut Player<'_>, write: &ImageWrite, bytes: &[u8]) -> Result<()> {
    let ([x, y, z], [width, height, depth]) = (write.offset, write.extent);
    let region = vk::BufferImageCopy {
        buffer_offset: 0,
        buffer_row_length: write.pitch[0],
        buffer_image_height: write.pitch[1],
        image_subresource: vk::ImageSubresourceLayers {
            aspect_mask: vk::ImageAspectFlags::from_raw(write.aspect),
            mip_level: write.level,
            base_array_layer: write.first_layer,
            layer_count: write.layers,
        },
        image_offset: vk::Offset3D { x, y, z },
        image_extent: vk::Extent3D { width, height, depth },
    };
    let image = player.objects.get(write.image)?;
    let span = checks::texel_bytes(player.objects.image(image)?, &region)?;
    require((1..=bytes.len() as u64).contains(&span), "a copy to an image lacks its bytes")?;
    let (device, layout) = (&player.device, adapt::layout(ImageLayout::from_raw(write.layout)));
    let mut part = to_general(image, region.image_subresource, layout);
    // All planes of an image have one layout, and so have its depth and stencil.
    part.range.aspect_mask = player.objects.image(image)?.aspects();
    Scratch::with(device, &mut player.memory.allocator, |scratch, allocator| {
        let buffer = scratch.buffer(device, allocator, bytes.len() as u64, Scratch::COPIES, true)?;
        scratch.bytes()?[..bytes.len()].copy_from_slice(bytes);
        // SAFETY: the region has been checked, and the buffer holds it.
        in_general(device, &[part], |commands| unsafe {
            device.raw.cmd_copy_buffer_to_image(commands, buffer, image, ImageLayout::GENERAL, &[region]);
        })
    })
}
