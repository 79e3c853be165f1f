//! Records images. A swapchain's images are stored as plain ones, so that replay needs no window.

use super::{memory, store_call};
use crate::light::prelude::*;
use crate::state::full::{Full, Image, Resource, Swapchain};
use crate::state::memory::Access;
use crate::valid;
use pcreplay_calls::{Binding, Bytes, ImageWrite, RECORD_BYTES, Record, Rows, TexelBlock};
use std::ptr::null;

pub fn create_swapchain(full: &Full, call: &Done<CreateSwapchainKHR>) {
    let (info, mut flags) = (call.create_info(), vk::ImageCreateFlags::empty());
    if info.flags.contains(vk::SwapchainCreateFlagsKHR::MUTABLE_FORMAT) {
        flags = vk::ImageCreateFlags::MUTABLE_FORMAT | vk::ImageCreateFlags::EXTENDED_USAGE;
    }
    let info = vk::ImageCreateInfo::default()
        .flags(flags)
        .image_type(vk::ImageType::TYPE_2D)
        .format(info.image_format)
        .extent(info.image_extent.into())
        .mip_levels(1)
        .array_layers(info.image_array_layers)
        .samples(vk::SampleCountFlags::TYPE_1)
        .usage(info.image_usage | vk::ImageUsageFlags::COLOR_ATTACHMENT);
    full.tables().swapchains.insert(*call.swapchain(), Swapchain { info, images: Vec::new() });
}

pub fn swapchain_images(full: &Full, call: &Done<GetSwapchainImagesKHR>) {
    let mut tables = full.tables();
    let Some(swapchain) = tables.swapchains.get_mut(&call.swapchain) else { return };
    let (info, new) =
        (swapchain.info, call.swapchain_images().get(swapchain.images.len()..).unwrap_or_default());
    swapchain.images.extend(new);
    drop(tables);
    for mut image in new.iter().copied() {
        // SAFETY: both pointers lead to locals.
        unsafe {
            store_call(full, &CreateImage { p_create_info: &info, p_allocator: null(), p_image: &mut image })
        };
        let resource = full.ids.of(image);
        full.record(&Record::Bind(Binding { resource, memory: 0, offset: 0, rows: None }));
    }
}

pub fn destroy_swapchain(full: &Full, call: &DestroySwapchainKHR) {
    let swapchain = full.tables().swapchains.remove(&call.swapchain);
    for image in swapchain.into_iter().flat_map(|swapchain| swapchain.images) {
        // SAFETY: the only pointer is null.
        unsafe { store_call(full, &DestroyImage { image, p_allocator: null() }) };
    }
}

/// A present to several swapchains ends one frame, whose picture is the first swapchain's.
pub fn present(full: &Full, call: &Call<QueuePresentKHR>) -> Option<()> {
    let (swapchain, &index) =
        (call.present_info().swapchains().first()?, call.present_info().image_indices().first()?);
    let image = full.ids.of(*full.tables().swapchains.get(swapchain)?.images.get(index as usize)?);
    full.session.with(|trace| trace.record(full.device, &Record::Present { frame: trace.frame(), image }))
}

pub fn create(full: &Full, call: &Done<CreateImage>) {
    let vk::ImageCreateInfo { format, tiling, usage, .. } = **call.create_info();
    full.tables().images.insert(*call.image(), Image { format, tiling, usage });
}

pub fn destroy(full: &Full, call: &DestroyImage) {
    full.tables().images.remove(&call.image);
    full.memories().unbind(full.ids.of(call.image));
}

pub fn bind_image(full: &Full, call: &Done<BindImageMemory>) {
    bind(full, call.image, call.memory, call.memory_offset);
}

pub fn bind_images(full: &Full, call: &Done<BindImageMemory2>) {
    use vk::StructureType as Tag;
    for info in call.bind_infos() {
        let mut tags = info.chain().map(|link| link.tag);
        match tags.find(|&tag| {
            matches!(tag, Tag::BIND_IMAGE_PLANE_MEMORY_INFO | Tag::BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR)
        }) {
            Some(tag) => full.left_out(tag),
            None => bind(full, info.image, info.memory, info.memory_offset),
        }
    }
}

fn bind(full: &Full, image: vk::Image, memory: vk::DeviceMemory, offset: u64) {
    use vk::{Format, ImageUsageFlags as Usage};
    let (mut rows, mut access) = (None, Access::default());
    let facts = full.tables().images.get(&image).copied();
    if let Some(Image { format, tiling: vk::ImageTiling::LINEAR, usage }) = facts {
        if TexelBlock::of(format, vk::ImageAspectFlags::PLANE_0).is_some() {
            full.unreplayable("a linear image in a YCbCr format");
        } else if !(Format::D16_UNORM..=Format::D32_SFLOAT_S8_UINT).contains(&format) {
            let first = vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
            // SAFETY: the image is alive and linear, and has a colour aspect.
            let layout = unsafe { full.next.get_image_subresource_layout(image, first) };
            rows = Some(Rows { offset: layout.offset, pitch: layout.row_pitch });
            let writes = usage.intersects(Usage::TRANSFER_DST | Usage::STORAGE | Usage::COLOR_ATTACHMENT);
            access = Access {
                reads: usage != Usage::TRANSFER_DST,
                writes,
                is_indirect: true,
                is_storage: usage.intersects(Usage::STORAGE | Usage::COLOR_ATTACHMENT),
                has_reserved_bytes: false,
            };
        }
    }
    // SAFETY: the driver has just bound the image as a whole, so it is alive and not disjoint.
    let size = unsafe { full.next.get_image_memory_requirements(image) }.size;
    let binding = Binding { resource: full.ids.of(image), memory: full.ids.of(memory), offset, rows };
    memory::bind(full, binding, memory, Resource { size, access, is_image: true });
}

pub fn copy_from_host(full: &Full, call: &Call<CopyMemoryToImage>) {
    let info = call.copy_memory_to_image_info();
    let store_region = |region: &Valid<vk::MemoryToImageCopyEXT<'static>>| {
        let (layers, offset, extent) = (region.image_subresource, region.image_offset, region.image_extent);
        let write = ImageWrite {
            image: full.ids.of(info.dst_image),
            layout: info.dst_image_layout.as_raw(),
            aspect: layers.aspect_mask.as_raw(),
            level: layers.mip_level,
            first_layer: layers.base_array_layer,
            layers: layers.layer_count,
            offset: [offset.x, offset.y, offset.z],
            extent: [extent.width, extent.height, extent.depth],
            pitch: [region.memory_row_length, region.memory_image_height],
        };
        let format = full.tables().images.get(&info.dst_image)?.format;
        let span =
            TexelBlock::of(format, layers.aspect_mask)?.span(write.pitch, write.extent, write.layers)?;
        // With flags, the bytes are in the driver's own arrangement.
        (span <= RECORD_BYTES as u64 && info.flags.is_empty()).then(|| {
            // SAFETY: the driver is about to read as many bytes.
            full.record(&Record::WriteImage(
                write,
                Bytes(unsafe { valid::slice(region.p_host_pointer.cast(), span) }),
            ));
        })
    };
    if info.regions().iter().try_for_each(store_region).is_none() {
        full.unreplayable("vkCopyMemoryToImage of raw bytes or a very large region");
    }
}
