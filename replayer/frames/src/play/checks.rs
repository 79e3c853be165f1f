//! Compares a call's lengths and indices with the objects that they are for, before the driver sees them.
//!
//! The decoder has checked ids, and each array against its count. This is not all of Vulkan's valid usage.

use super::objects::{Image, Objects};
use super::targets::Pass;
use crate::arguments::{pipeline_flags, writes};
use crate::error::require;
use crate::{Error, Result};
use pcreplay_calls::vk::{self, Handle};
use pcreplay_calls::{Arena, Call, TexelBlock};

/// More vertex bindings, viewports or colour attachments than any device has.
const SLOTS: u32 = 64;

fn within(start: impl Into<u64>, length: impl Into<u64>, room: impl Into<u64>) -> bool {
    start.into().checked_add(length.into()).is_some_and(|end| end <= room.into())
}

/// A null buffer passes, since the decoder lets one through only where Vulkan may.
fn in_buffer(objects: &Objects<'_>, buffer: vk::Buffer, offset: u64, length: u64) -> Result<()> {
    let length = if length == vk::WHOLE_SIZE { 0 } else { length };
    let holds = objects.buffers.get(&buffer).is_none_or(|facts| within(offset, length, facts.size));
    require(holds, "a range lies outside its buffer")
}

fn in_levels(image: &Image, range: &vk::ImageSubresourceRange) -> Result<()> {
    let count = |count| if count == vk::REMAINING_MIP_LEVELS { 1 } else { count };
    // A view may take the slices of a volume for layers.
    let holds = within(range.base_mip_level, count(range.level_count), image.levels)
        && within(range.base_array_layer, count(range.layer_count), image.layers.max(image.extent.depth));
    require(holds, "a range lies outside its image")
}

/// Gives the number of layers.
fn in_image(
    image: &Image,
    layers: vk::ImageSubresourceLayers,
    offset: vk::Offset3D,
    extent: [u32; 3],
) -> Result<u32> {
    let count = match layers.layer_count {
        vk::REMAINING_ARRAY_LAYERS => image.layers.saturating_sub(layers.base_array_layer),
        count => count,
    };
    let block =
        TexelBlock::of(image.format, vk::ImageAspectFlags::COLOR).map_or([1; 3], |block| block.extent);
    let (start, room) = ([offset.x, offset.y, offset.z], image.level_extent(layers.mip_level));
    let holds = layers.mip_level < image.levels
        && within(layers.base_array_layer, count, image.layers)
        && (0..3)
            .all(|axis| within(start[axis] as u32, extent[axis], room[axis].next_multiple_of(block[axis])));
    require(holds, "a region lies outside its image").map(|()| count)
}

/// Checks the image's side of a copy between it and a buffer, and gives how many bytes the copy spans.
pub fn texel_bytes(image: &Image, region: &vk::BufferImageCopy) -> Result<u64> {
    let extent = [region.image_extent.width, region.image_extent.height, region.image_extent.depth];
    let layers = in_image(image, region.image_subresource, region.image_offset, extent)?;
    match TexelBlock::of(image.format, region.image_subresource.aspect_mask) {
        Some(block) => block.span([region.buffer_row_length, region.buffer_image_height], extent, layers),
        None => Some(0),
    }
    .ok_or(Error::Damaged("a copy is empty or endless"))
}

/// The two versions of each copy's structures differ in nothing that matters here.
macro_rules! regions {
    ($arena:expr, $copy:expr, |$it:ident, $region:ident| $check:expr) => {{
        let $it = &*$copy;
        $arena.all($it.p_regions).iter().try_for_each(|$region| $check)
    }};
    (buffers: $arena:expr, $objects:expr, $copy:expr) => {
        regions!($arena, $copy, |it, region| {
            require(region.size != vk::WHOLE_SIZE, "a copy is empty or endless")?;
            in_buffer($objects, it.src_buffer, region.src_offset, region.size)?;
            in_buffer($objects, it.dst_buffer, region.dst_offset, region.size)
        })
    };
    (texels: $arena:expr, $objects:expr, $copy:expr, $buffer:ident, $image:ident) => {
        regions!($arena, $copy, |it, region| {
            let plain = vk::BufferImageCopy {
                buffer_offset: region.buffer_offset,
                buffer_row_length: region.buffer_row_length,
                buffer_image_height: region.buffer_image_height,
                image_subresource: region.image_subresource,
                image_offset: region.image_offset,
                image_extent: region.image_extent,
            };
            let bytes = texel_bytes($objects.image(it.$image)?, &plain)?;
            in_buffer($objects, it.$buffer, region.buffer_offset, bytes)
        })
    };
    (images: $arena:expr, $objects:expr, $copy:expr) => {
        regions!($arena, $copy, |it, region| {
            let (from, to) = ($objects.image(it.src_image)?, $objects.image(it.dst_image)?);
            let extent = [region.extent.width, region.extent.height, 1];
            in_image(from, region.src_subresource, region.src_offset, extent)?;
            // The extent is in the source's texels, and says little of a destination with other blocks.
            let extent = if from.format == to.format { extent } else { [1; 3] };
            in_image(to, region.dst_subresource, region.dst_offset, extent).map(drop)
        })
    };
    (blits: $arena:expr, $objects:expr, $copy:expr) => {
        regions!($arena, $copy, |it, region| (0..2).try_for_each(|corner| {
            let (from, to) = ($objects.image(it.src_image)?, $objects.image(it.dst_image)?);
            in_image(from, region.src_subresource, region.src_offsets[corner], [0; 3])?;
            in_image(to, region.dst_subresource, region.dst_offsets[corner], [0; 3]).map(drop)
        }))
    };
}

fn indirect(
    objects: &Objects<'_>,
    buffer: vk::Buffer,
    offset: u64,
    count: u32,
    stride: u32,
    bytes: u64,
) -> Result<()> {
    let length = count.checked_sub(1).map_or(0, |last| u64::from(last) * u64::from(stride) + bytes);
    in_buffer(objects, buffer, offset, length)
}

fn slots(first: u32, count: u32) -> Result<()> {
    require(within(first, count, SLOTS), "a command names a slot that no device has")
}

fn written_buffers(
    arena: &Arena,
    objects: &Objects<'_>,
    writes: &[vk::WriteDescriptorSet<'static>],
) -> Result<()> {
    let mut buffers = writes.iter().flat_map(|write| arena.all(write.p_buffer_info));
    buffers.try_for_each(|info| in_buffer(objects, info.buffer, info.offset, info.range))
}

pub fn command(call: &Call, arena: &Arena, objects: &Objects<'_>) -> Result<()> {
    let ranges = |image, all: &[_]| all.iter().try_for_each(|range| in_levels(objects.image(image)?, range));
    match call {
        Call::CmdCopyBuffer(it) => regions!(buffers: arena, objects, it),
        Call::CmdCopyBuffer2(it) => regions!(buffers: arena, objects, arena.one(it.p_copy_buffer_info)?),
        Call::CmdCopyBufferToImage(it) => regions!(texels: arena, objects, it, src_buffer, dst_image),
        Call::CmdCopyBufferToImage2(it) => {
            regions!(texels: arena, objects, arena.one(it.p_copy_buffer_to_image_info)?, src_buffer, dst_image)
        }
        Call::CmdCopyImageToBuffer(it) => regions!(texels: arena, objects, it, dst_buffer, src_image),
        Call::CmdCopyImageToBuffer2(it) => {
            regions!(texels: arena, objects, arena.one(it.p_copy_image_to_buffer_info)?, dst_buffer, src_image)
        }
        Call::CmdCopyImage(it) => regions!(images: arena, objects, it),
        Call::CmdCopyImage2(it) => regions!(images: arena, objects, arena.one(it.p_copy_image_info)?),
        Call::CmdResolveImage(it) => regions!(images: arena, objects, it),
        Call::CmdResolveImage2(it) => regions!(images: arena, objects, arena.one(it.p_resolve_image_info)?),
        Call::CmdBlitImage(it) => regions!(blits: arena, objects, it),
        Call::CmdBlitImage2(it) => regions!(blits: arena, objects, arena.one(it.p_blit_image_info)?),
        Call::CmdClearColorImage(it) => {
            arena.one(it.p_color)?;
            ranges(it.image, arena.all(it.p_ranges))
        }
        Call::CmdClearDepthStencilImage(it) => ranges(it.image, arena.all(it.p_ranges)),
        Call::CmdUpdateBuffer(it) => in_buffer(objects, it.dst_buffer, it.dst_offset, it.data_size),
        Call::CmdFillBuffer(it) => in_buffer(objects, it.dst_buffer, it.dst_offset, it.size),
        Call::CmdBindIndexBuffer(it) => in_buffer(objects, it.buffer, it.offset, 0),
        Call::CmdBindVertexBuffers(it) => {
            let mut all = arena.all(it.p_buffers).iter().zip(arena.all(it.p_offsets));
            all.try_for_each(|(&buffer, offset)| in_buffer(objects, buffer, *offset, 0))?;
            slots(it.first_binding, it.binding_count)
        }
        Call::CmdBindVertexBuffers2(it) => slots(it.first_binding, it.binding_count),
        Call::CmdSetViewport(it) => slots(it.first_viewport, it.viewport_count),
        Call::CmdSetScissor(it) => slots(it.first_scissor, it.scissor_count),
        Call::CmdDrawIndirect(it) => indirect(objects, it.buffer, it.offset, it.draw_count, it.stride, 16),
        Call::CmdDrawIndexedIndirect(it) => {
            indirect(objects, it.buffer, it.offset, it.draw_count, it.stride, 20)
        }
        Call::CmdDispatchIndirect(it) => in_buffer(objects, it.buffer, it.offset, 12),
        Call::CmdBindDescriptorSets(it) => {
            let sets = objects.descriptors.set_count(it.layout);
            require(
                within(it.first_set, it.descriptor_set_count, sets),
                "sets are bound past their layout's last",
            )
        }
        Call::CmdBindDescriptorBufferEmbeddedSamplersEXT(it) => require(
            it.set < objects.descriptors.set_count(it.layout),
            "sets are bound past their layout's last",
        ),
        Call::CmdPushDescriptorSet(it) => {
            require(it.set < objects.descriptors.set_count(it.layout), "descriptors are pushed to no set")?;
            written_buffers(arena, objects, writes(call, arena))
        }
        _ => Ok(()),
    }
}

pub fn view(info: &vk::ImageViewCreateInfo<'static>, objects: &Objects<'_>) -> Result<()> {
    require(info.format != vk::Format::UNDEFINED, "a view has no format")?;
    in_levels(objects.image(info.image)?, &info.subresource_range)
}

pub fn creation(call: &Call, arena: &Arena, objects: &Objects<'_>) -> Result<()> {
    match call {
        Call::CreateImage(it) => {
            let info = arena.one(it.p_create_info)?;
            let sizes = [
                info.extent.width,
                info.extent.height,
                info.extent.depth,
                info.mip_levels,
                info.array_layers,
            ];
            require(!sizes.contains(&0) && info.samples.as_raw().is_power_of_two(), "an image is empty")
        }
        Call::CreateImageView(it) => view(arena.one(it.p_create_info)?, objects),
        Call::CreateBufferView(it) => {
            let info = arena.one(it.p_create_info)?;
            in_buffer(objects, info.buffer, info.offset, info.range)
        }
        Call::CreateRenderPass(it) => Pass::new(arena.one(it.p_create_info)?, arena).map(drop),
        Call::CreateRenderPass2(it) => Pass::new2(arena.one(it.p_create_info)?, arena).map(drop),
        Call::CreateFramebuffer(it) => {
            let info = arena.one(it.p_create_info)?;
            let views = arena.all(info.p_attachments);
            require(!views.iter().any(|view| view.is_null()), "a framebuffer lacks an attachment")
        }
        Call::UpdateDescriptorSets(_) => {
            let all = writes(call, arena);
            require(
                all.iter().all(|write| objects.descriptors.holds(write)),
                "a write lies outside its descriptor set",
            )?;
            written_buffers(arena, objects, all)
        }
        Call::CreateComputePipelines(it) => arena.all(it.p_create_infos).iter().try_for_each(|info| {
            let has_heaps = pipeline_flags(info.flags, info.p_next, arena)
                .contains(vk::PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT);
            require(has_heaps || !info.layout.is_null(), "a call lacks an object that it needs")
        }),
        Call::CreateGraphicsPipelines(it) => arena.all(it.p_create_infos).iter().try_for_each(|info| {
            let stages = arena.all(info.p_stages);
            let has_subpass = objects
                .passes
                .get(&info.render_pass)
                .is_none_or(|pass| (info.subpass as usize) < pass.subpass_count());
            require(
                has_subpass && stages.len() == info.stage_count as usize,
                "a pipeline lacks its subpass or stages",
            )
        }),
        Call::CopyImageToImage(it) => {
            regions!(images: arena, objects, arena.one(it.p_copy_image_to_image_info)?)
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::adapt::Adapter;
    use crate::play::objects::Buffer;
    use pcreplay_calls::commands as cmd;
    use std::ptr::null;

    #[test]
    fn a_command_may_reach_the_end_of_its_buffer_and_no_further() {
        let (adapter, buffer) = (Adapter::default(), vk::Buffer::from_raw(1));
        let mut objects = Objects::new(&adapter);
        objects.buffers.insert(buffer, Buffer { size: 64, ..Buffer::default() });
        for past in [0, 1] {
            let mut arena = Arena::default();
            let copy = |src_offset, dst_offset| vec![vk::BufferCopy { src_offset, dst_offset, size: 8 }];
            let copies = [copy(56 + past, 0), copy(0, 56 + past)].map(|regions| {
                Call::CmdCopyBuffer(cmd::CmdCopyBuffer {
                    src_buffer: buffer,
                    dst_buffer: buffer,
                    region_count: 1,
                    p_regions: arena.keep(regions),
                })
            });
            let (p_buffers, p_offsets) = (arena.keep(vec![buffer]), arena.keep(vec![64 + past]));
            let others = [
                Call::CmdFillBuffer(cmd::CmdFillBuffer {
                    dst_buffer: buffer,
                    dst_offset: 60,
                    size: 4 + past,
                    data: 0,
                }),
                Call::CmdUpdateBuffer(cmd::CmdUpdateBuffer {
                    dst_buffer: buffer,
                    dst_offset: 60,
                    data_size: 4 + past,
                    p_data: null(),
                }),
                Call::CmdBindIndexBuffer(cmd::CmdBindIndexBuffer {
                    buffer,
                    offset: 64 + past,
                    index_type: vk::IndexType::UINT16,
                }),
                Call::CmdBindVertexBuffers(cmd::CmdBindVertexBuffers {
                    first_binding: 0,
                    binding_count: 1,
                    p_buffers,
                    p_offsets,
                }),
                Call::CmdDrawIndirect(cmd::CmdDrawIndirect {
                    buffer,
                    offset: past,
                    draw_count: 3,
                    stride: 24,
                }),
                Call::CmdDrawIndexedIndirect(cmd::CmdDrawIndexedIndirect {
                    buffer,
                    offset: past,
                    draw_count: 3,
                    stride: 22,
                }),
                Call::CmdDispatchIndirect(cmd::CmdDispatchIndirect { buffer, offset: 52 + past }),
                Call::CmdSetViewport(cmd::CmdSetViewport {
                    first_viewport: 63,
                    viewport_count: 1 + past as u32,
                    p_viewports: null(),
                }),
                Call::CmdSetScissor(cmd::CmdSetScissor {
                    first_scissor: 63,
                    scissor_count: 1 + past as u32,
                    p_scissors: null(),
                }),
            ];
            for call in copies.iter().chain(&others) {
                assert_eq!(command(call, &arena, &objects).is_ok(), past == 0, "{:?}", call.name());
            }
        }
    }

    #[test]
    fn a_copy_may_reach_the_end_of_its_level_and_no_further() {
        let info =
            vk::ImageCreateInfo::default().format(vk::Format::R8G8B8A8_UNORM).mip_levels(2).array_layers(3);
        let image =
            Image::new(1, &info.extent(vk::Extent3D { width: 8, height: 4, depth: 1 }), &Arena::default(), 0);
        let bytes = |[level, layer, x, width]: [u32; 4]| {
            let layers = vk::ImageSubresourceLayers::default()
                .aspect_mask(vk::ImageAspectFlags::COLOR)
                .mip_level(level);
            let region = vk::BufferImageCopy::default()
                .image_subresource(layers.base_array_layer(layer).layer_count(2))
                .image_offset(vk::Offset3D::default().x(x as i32))
                .image_extent(vk::Extent3D { width, height: 1, depth: 1 });
            texel_bytes(&image, &region).ok()
        };
        assert_eq!(
            [[1, 1, 1, 3], [2, 1, 0, 1], [1, 2, 1, 3], [1, 1, 2, 3]].map(bytes),
            [Some(24), None, None, None]
        );
    }
}
