//! Reads colour targets and buffers back.

use super::Player;
use super::bound_buffers::{Located, Place};
use super::device::Device;
use super::memory::Allocator;
use super::objects::Image;
use super::scratch::Scratch;
use super::targets::Target;
use crate::error::require;
use crate::{Error, Picture, Result};
use ash::vk::{self, Format, ImageLayout};
use pcreplay_analysis::{BufferContents, FoundBuffer, MOST_BUFFER_BYTES};
use pcreplay_calls::TexelBlock;
use pcreplay_replayer::logical_device::LayoutChange;

const COLOUR: vk::ImageAspectFlags = vk::ImageAspectFlags::COLOR;
const FIRST: vk::ImageSubresourceLayers =
    vk::ImageSubresourceLayers { aspect_mask: COLOUR, mip_level: 0, base_array_layer: 0, layer_count: 1 };
const READ: ImageLayout = ImageLayout::TRANSFER_SRC_OPTIMAL;
const WRITTEN: ImageLayout = ImageLayout::TRANSFER_DST_OPTIMAL;

/// Where red, green and blue are in a format that has four bytes to a texel and can be copied as it is.
fn channels(format: Format) -> Option<[usize; 3]> {
    let among = |first: Format, last: Format| (first..=last).contains(&format);
    if among(Format::R8G8B8A8_UNORM, Format::R8G8B8A8_SRGB)
        || among(Format::A8B8G8R8_UNORM_PACK32, Format::A8B8G8R8_SRGB_PACK32)
    {
        return Some([0, 1, 2]);
    }
    among(Format::B8G8R8A8_UNORM, Format::B8G8R8A8_SRGB).then_some([2, 1, 0])
}

/// Resolves the target and converts it to bytes as need be, and leaves it as it was.
pub fn picture(player: &mut Player<'_>, target: Target) -> Result<Picture> {
    let (device, facts) = (&player.device, player.objects.image(target.view.image)?);
    player.descriptor_memory.check_stores(device, &player.memory);
    Scratch::with(device, &mut player.memory.allocator, |scratch, allocator| {
        read(device, allocator, scratch, target, facts, None)
    })
}

/// One pixel of that picture.
pub fn pixel(player: &mut Player<'_>, target: Target, pixel: [u32; 2]) -> Result<[u8; 3]> {
    let (device, facts) = (&player.device, player.objects.image(target.view.image)?);
    let [width, height, _] = facts.level_extent(target.view.level);
    if pixel[0] >= width || pixel[1] >= height {
        return Err(Error::Outside { pixel, size: [width, height] });
    }
    let read =
        |scratch: &mut _, allocator: &mut _| read(device, allocator, scratch, target, facts, Some(pixel));
    Ok(Scratch::with(device, &mut player.memory.allocator, read)?.pixels[0])
}

/// The bytes at a place, with the addresses that the program had.
pub fn buffer(player: &mut Player<'_>, place: Located) -> Result<FoundBuffer> {
    let Player { device, memory, .. } = player;
    let (buffer, offset, size) = match place {
        Err(reason) => return Ok(Err(reason.into())),
        Ok(Place::Indirect(indirect)) => {
            return indirect.follow(player).and_then(|place| self::buffer(player, place));
        }
        Ok(Place::Inline(bytes)) => {
            return Ok(Ok(BufferContents { size: bytes.len() as u64, before: bytes.into(), changed: None }));
        }
        Ok(Place::Range { buffer, offset, size }) => (buffer, offset, size),
    };
    let region = vk::BufferCopy { src_offset: offset, dst_offset: 0, size: size.min(MOST_BUFFER_BYTES) };
    let mut bytes = Scratch::with(device, &mut memory.allocator, |scratch, allocator| {
        let copy = scratch.buffer(device, allocator, region.size, Scratch::COPIES, true)?;
        // SAFETY: both buffers may be copied, and have that many bytes there.
        device.perform(|commands| unsafe {
            device.barrier(commands, &[]);
            device.raw.cmd_copy_buffer(commands, buffer, copy, &[region]);
            device.barrier(commands, &[]);
        })?;
        Ok(scratch.bytes()?[..region.size as usize].to_vec())
    })?;
    if device.plan.loads_addresses {
        memory.addresses.restore_all(&mut bytes, offset);
    }
    Ok(Ok(BufferContents { size, before: bytes.into(), changed: None }))
}

/// With `only`, the picture has just that pixel.
fn read(
    device: &Device<'_>,
    allocator: &mut Allocator,
    scratch: &mut Scratch,
    Target { view, layout }: Target,
    facts: &Image,
    only: Option<[u32; 2]>,
) -> Result<Picture> {
    let [width, height, depth] = facts.level_extent(view.level);
    require(
        view.level < facts.levels && view.layer < facts.layers.max(depth),
        "a target lies outside its image",
    )?;
    let extent = vk::Extent3D { width, height, depth: 1 };
    // SAFETY: the device belongs to the instance.
    let properties = unsafe {
        let instance = device.replay.vulkan.instance();
        instance.get_physical_device_format_properties(device.replay.gpu.handle, facts.format)
    };
    let can_blit = properties.optimal_tiling_features.contains(vk::FormatFeatureFlags::BLIT_SRC)
        && TexelBlock::of(facts.format, COLOUR).is_some_and(|block| block.is_float_colour());
    if channels(facts.format).is_none() && !can_blit {
        return Err(Error::NoPicture("the colour target's format can't be shown as colours"));
    }

    let resolved = (facts.samples != vk::SampleCountFlags::TYPE_1)
        .then(|| scratch.image(device, allocator, &Scratch::flat_image(facts.format, extent)))
        .transpose()?;
    let converted = channels(facts.format)
        .is_none()
        .then(|| scratch.image(device, allocator, &Scratch::flat_image(Format::R8G8B8A8_UNORM, extent)))
        .transpose()?;
    let ([x, y], wanted) = only.map_or(([0; 2], extent), |pixel| (pixel, extent.width(1).height(1)));
    let pixels = wanted.width as usize * wanted.height as usize;
    let buffer = scratch.buffer(device, allocator, pixels as u64 * 4, Scratch::COPIES, true)?;
    // A volume's slice is drawn to as a layer.
    let (layer, z) = if facts.extent.depth > 1 { (0, view.layer as i32) } else { (view.layer, 0) };
    let whole = vk::ImageSubresourceRange::default().aspect_mask(COLOUR).level_count(1).layer_count(1);
    let range = whole.base_mip_level(view.level).base_array_layer(layer);
    let corners =
        |z| [vk::Offset3D { x: 0, y: 0, z }, vk::Offset3D { x: width as i32, y: height as i32, z: z + 1 }];
    let (raw, mut source) =
        (&device.raw, (view.image, FIRST.mip_level(view.level).base_array_layer(layer), z));
    // SAFETY: every image is alive, and is as large as the extent.
    device.perform(|commands| unsafe {
        device.barrier(commands, &[LayoutChange { image: view.image, range, old: layout, new: READ }]);
        for (image, is_resolve) in
            [resolved.zip(Some(true)), converted.zip(Some(false))].into_iter().flatten()
        {
            device.barrier(
                commands,
                &[LayoutChange { image, range: whole, old: ImageLayout::UNDEFINED, new: WRITTEN }],
            );
            if is_resolve {
                let region = vk::ImageResolve::default()
                    .src_subresource(source.1)
                    .dst_subresource(FIRST)
                    .extent(extent);
                raw.cmd_resolve_image(commands, source.0, READ, image, WRITTEN, &[region]);
            } else {
                let region =
                    vk::ImageBlit::default().src_subresource(source.1).src_offsets(corners(source.2));
                let region = region.dst_subresource(FIRST).dst_offsets(corners(0));
                raw.cmd_blit_image(commands, source.0, READ, image, WRITTEN, &[region], vk::Filter::NEAREST);
            }
            device.barrier(commands, &[LayoutChange { image, range: whole, old: WRITTEN, new: READ }]);
            source = (image, FIRST, 0);
        }
        let offset = vk::Offset3D { x: x as i32, y: y as i32, z: source.2 };
        let region = vk::BufferImageCopy::default().image_subresource(source.1).image_offset(offset);
        raw.cmd_copy_image_to_buffer(commands, source.0, READ, buffer, &[region.image_extent(wanted)]);
        device.barrier(commands, &[LayoutChange { image: view.image, range, old: READ, new: layout }]);
    })?;
    let [red, green, blue] = channels(facts.format).unwrap_or([0, 1, 2]);
    let texels = scratch.bytes()?.as_chunks::<4>().0.iter().take(pixels);
    let pixels = texels.map(|texel| [texel[red], texel[green], texel[blue]]).collect();
    Ok(Picture { frame: device.running.get().frame, width: wanted.width, height: wanted.height, pixels })
}
