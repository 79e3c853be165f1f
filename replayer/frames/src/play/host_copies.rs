//! Repeats copies that the host made to and between images as commands, which every device has.

use super::Player;
use super::device::Device;
use super::readback::Scratch;
use super::{barriers, checks};
use crate::Result;
use crate::error::require;
use crate::plan::adapt;
use crate::raw::Arena;
use ash::vk::{self, ImageLayout};
use pcreplay_calls::ImageWrite;

pub fn transition(device: &Device<'_>, all: &[vk::HostImageLayoutTransitionInfoEXT<'_>]) -> Result<()> {
    let changes: Vec<_> =
        all.iter().map(|it| (it.image, it.subresource_range, it.old_layout, it.new_layout)).collect();
    // SAFETY: the decoder has checked the images.
    device.perform(|commands| unsafe { barriers::everything(&device.raw, commands, &changes) })
}

/// Runs `copy` with some layers of images in the general layout, and then puts each back in its own.
fn in_general(
    device: &Device<'_>,
    parts: &[(vk::Image, vk::ImageSubresourceLayers, ImageLayout)],
    copy: impl FnOnce(vk::CommandBuffer),
) -> Result<()> {
    let range = |it: vk::ImageSubresourceLayers| vk::ImageSubresourceRange {
        aspect_mask: it.aspect_mask,
        base_mip_level: it.mip_level,
        level_count: 1,
        base_array_layer: it.base_array_layer,
        layer_count: it.layer_count,
    };
    let there: Vec<_> =
        parts.iter().map(|&(image, layers, own)| (image, range(layers), own, ImageLayout::GENERAL)).collect();
    let back: Vec<_> =
        there.iter().map(|&(image, range, own, general)| (image, range, general, own)).collect();
    // SAFETY: the callers have checked the images and their layers.
    device.perform(|commands| unsafe {
        barriers::everything(&device.raw, commands, &there);
        copy(commands);
        barriers::everything(&device.raw, commands, &back);
    })
}

pub fn copy(device: &Device<'_>, info: &vk::CopyImageToImageInfoEXT<'_>, arena: Arena<'_>) -> Result<()> {
    arena.all(info.p_regions, info.region_count).iter().try_for_each(|region| {
        let vk::ImageCopy2 { src_subresource, src_offset, dst_subresource, dst_offset, extent, .. } = *region;
        let region = vk::ImageCopy { src_subresource, src_offset, dst_subresource, dst_offset, extent };
        let parts = [
            (info.src_image, src_subresource, info.src_image_layout),
            (info.dst_image, dst_subresource, info.dst_image_layout),
        ];
        // SAFETY: the region has been checked.
        in_general(device, &parts, |commands| unsafe {
            device.raw.cmd_copy_image(
                commands,
                info.src_image,
                ImageLayout::GENERAL,
                info.dst_image,
                ImageLayout::GENERAL,
                &[region],
            );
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
    let mut scratch = Scratch::new(&player.device, &mut player.memory);
    let buffer = scratch.buffer(bytes.len() as u64)?;
    scratch.bytes()?[..bytes.len()].copy_from_slice(bytes);
    let part = (image, region.image_subresource, adapt::layout(ImageLayout::from_raw(write.layout)));
    // SAFETY: the region has been checked, and the buffer holds it.
    in_general(&player.device, &[part], |commands| unsafe {
        player.device.raw.cmd_copy_buffer_to_image(commands, buffer, image, ImageLayout::GENERAL, &[region]);
    })
}
