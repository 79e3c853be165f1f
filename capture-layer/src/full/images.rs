//! Records images. A swapchain's are stored as plain ones, so that replay needs no window.

use super::allocation::Access;
use super::hooks::watch;
use super::{State, lock, memory};
use crate::raw;
use ash::vk;
use pcreplay_calls::commands::{CreateImage, DestroyImage};
use pcreplay_calls::{Binding, Bytes, ImageWrite, RECORD_BYTES, Record, Rows, TexelBlock};
use std::ptr::null;

#[derive(Clone, Copy)]
pub struct Image {
    format: vk::Format,
    tiling: vk::ImageTiling,
    usage: vk::ImageUsageFlags,
}

pub struct Swapchain {
    info: vk::ImageCreateInfo<'static>,
    images: Vec<vk::Image>,
}

fn swapchain(info: &vk::SwapchainCreateInfoKHR<'_>) -> Swapchain {
    let mut flags = vk::ImageCreateFlags::empty();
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
    Swapchain { info, images: Vec::new() }
}

fn add_swapchain_images(state: &State, handle: vk::SwapchainKHR, images: &[vk::Image]) {
    let (info, known) = {
        let mut tables = lock(&state.tables);
        let Some(swapchain) = tables.swapchains.get_mut(&handle) else { return };
        let known = swapchain.images.len();
        swapchain.images.extend(images.iter().skip(known));
        (swapchain.info, known)
    };
    for mut image in images.iter().skip(known).copied() {
        // SAFETY: both pointers lead to locals.
        unsafe {
            state.store(CreateImage { p_create_info: &info, p_allocator: null(), p_image: &mut image })
        };
        state.record(&Record::Bind(Binding {
            resource: state.ids.of(image),
            memory: 0,
            offset: 0,
            rows: None,
        }));
    }
}

/// A present to several swapchains ends one frame, whose picture is the first one's.
///
/// # Safety
/// `info` is valid.
unsafe fn present(state: &State, info: &vk::PresentInfoKHR<'_>) -> Option<()> {
    // SAFETY: by this function's contract.
    let (swapchain, &index) = unsafe { (info.p_swapchains.as_ref()?, info.p_image_indices.as_ref()?) };
    let image = state.ids.of(*lock(&state.tables).swapchains.get(swapchain)?.images.get(index as usize)?);
    state.session.with(|trace| trace.record(state.device, &Record::Present { frame: trace.frame(), image }))
}

/// # Safety
/// `image` is alive, and has just been bound.
unsafe fn bind(state: &State, image: vk::Image, memory: vk::DeviceMemory, offset: u64) {
    use vk::ImageUsageFlags as Usage;
    let mut binding =
        Binding { resource: state.ids.of(image), memory: state.ids.of(memory), offset, rows: None };
    let (mut needs, mut access) = (vk::MemoryRequirements::default(), Access::default());
    // SAFETY: by this function's contract.
    unsafe { (state.next.get_image_memory_requirements)(state.handle, image, &mut needs) };
    let facts = lock(&state.tables).images.get(&image).copied();
    if let Some(Image { format, tiling: vk::ImageTiling::LINEAR, usage }) = facts {
        if (vk::Format::G8_B8_R8_3PLANE_420_UNORM..=vk::Format::G16_B16_R16_3PLANE_444_UNORM)
            .contains(&format)
        {
            state.unreplayable("a linear image in a YCbCr format");
        } else if !(vk::Format::D16_UNORM..=vk::Format::D32_SFLOAT_S8_UINT).contains(&format) {
            let first = vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
            let mut layout = vk::SubresourceLayout::default();
            // SAFETY: the image is linear, and has colour.
            unsafe { (state.next.get_image_subresource_layout)(state.handle, image, &first, &mut layout) };
            binding.rows = Some(Rows { offset: layout.offset, pitch: layout.row_pitch });
            let writes = usage.intersects(Usage::TRANSFER_DST | Usage::STORAGE | Usage::COLOR_ATTACHMENT);
            access = Access { reads: usage != Usage::TRANSFER_DST, writes };
        }
    }
    memory::bind(state, binding, memory, needs.size, access);
}

/// # Safety
/// `region` is one of a valid `info`'s.
unsafe fn write(
    state: &State,
    info: &vk::CopyMemoryToImageInfoEXT<'_>,
    region: &vk::MemoryToImageCopyEXT<'_>,
) -> Option<()> {
    let (layers, offset, extent) = (region.image_subresource, region.image_offset, region.image_extent);
    let write = ImageWrite {
        image: state.ids.of(info.dst_image),
        layout: info.dst_image_layout.as_raw(),
        aspect: layers.aspect_mask.as_raw(),
        level: layers.mip_level,
        first_layer: layers.base_array_layer,
        layers: layers.layer_count,
        offset: [offset.x, offset.y, offset.z],
        extent: [extent.width, extent.height, extent.depth],
        pitch: [region.memory_row_length, region.memory_image_height],
    };
    let format = lock(&state.tables).images.get(&info.dst_image)?.format;
    let span = TexelBlock::of(format, layers.aspect_mask)?.span(write.pitch, write.extent, write.layers)?;
    // With flags, the bytes are in the driver's own arrangement.
    (span <= RECORD_BYTES as u64 && info.flags.is_empty()).then(|| {
        // SAFETY: the driver would read as many.
        state.record(&Record::WriteImage(
            write,
            Bytes(unsafe { raw::slice(region.p_host_pointer.cast(), span) }),
        ));
    })
}

watch! {
    CreateSwapchainKHR: after |it, call, _result| {
        lock(&call.state.tables).swapchains.insert(*it.p_swapchain, swapchain(&*it.p_create_info))
    };
    GetSwapchainImagesKHR: after |it, call, _result| {
        add_swapchain_images(call.state, it.swapchain, raw::slice(it.p_swapchain_images, *it.p_swapchain_image_count))
    };
    DestroySwapchainKHR: before |it, call| {
        let swapchain = lock(&call.state.tables).swapchains.remove(&it.swapchain);
        for image in swapchain.into_iter().flat_map(|swapchain| swapchain.images) {
            call.state.store(DestroyImage { image, p_allocator: null() });
        }
    };
    QueuePresentKHR: before |it, call| present(call.state, &*it.p_present_info);
    CreateImage: after |it, call, _result| {
        let vk::ImageCreateInfo { format, tiling, usage, .. } = *it.p_create_info;
        call.state.store(*it);
        lock(&call.state.tables).images.insert(*it.p_image, Image { format, tiling, usage })
    };
    DestroyImage: before |it, call| {
        lock(&call.state.tables).images.remove(&it.image);
        call.state.memories(|memories| memories.unbind(call.state.ids.of(it.image)));
        call.state.store(*it)
    };
    BindImageMemory: after |it, call, _result| bind(call.state, it.image, it.memory, it.memory_offset);
    BindImageMemory2: after |it, call, _result| for info in raw::slice(it.p_bind_infos, it.bind_info_count) {
        let elsewhere = [vk::StructureType::BIND_IMAGE_PLANE_MEMORY_INFO, vk::StructureType::BIND_IMAGE_MEMORY_SWAPCHAIN_INFO_KHR];
        match raw::chain(info.p_next).find(|link| elsewhere.contains(&link.0)) {
            Some(link) => call.state.left_out(link.0),
            None => bind(call.state, info.image, info.memory, info.memory_offset),
        }
    };
    CopyMemoryToImageEXT: before |it, call| {
        let info = &*it.p_copy_memory_to_image_info;
        if !raw::slice(info.p_regions, info.region_count).iter().all(|region| write(call.state, info, region).is_some()) {
            call.state.unreplayable("vkCopyMemoryToImage of planes, raw bytes or a very large region");
        }
    };
}
