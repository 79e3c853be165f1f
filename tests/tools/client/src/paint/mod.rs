//! Frames whose colours reach the device in each of the ways that a full capture has to follow.

mod canvas;

use crate::gpu::{Gpu, Wishes};
use anyhow::{Result, bail};
use ash::vk::{self, BufferUsageFlags as Usage, ImageLayout};
use canvas::{COLOUR, Canvas, FRAMES, Frame, Image};
use std::ffi::CStr;

const FROM_BUFFER: &str = "layout(binding = 0) readonly buffer Words { uint words[16]; };
    uint word(ivec2 cell) { return words[cell.y * 4 + cell.x]; }";
const FROM_TEXTURE: &str = "#extension GL_EXT_samplerless_texture_functions : require
    layout(binding = 1) uniform texture2D words;
    uint word(ivec2 cell) { return packUnorm4x8(texelFetch(words, cell, 0)); }";
const THROUGH_ADDRESSES: &str = "#extension GL_EXT_buffer_reference : require
    layout(buffer_reference) readonly buffer Words { uint words[16]; };
    layout(buffer_reference) readonly buffer Root { Words next; };
    layout(push_constant) uniform Pushed { Root root; };
    uint word(ivec2 cell) { return root.next.words[cell.y * 4 + cell.x]; }";

/// Submits every frame. It is given a storage buffer, and where that is mapped.
type Paint = fn(&Gpu, &Canvas<'_>, vk::Buffer, *mut [u32; 16]) -> Result<()>;

pub fn run(way: &str) -> Result<()> {
    let (paint, word, extensions): (Paint, _, &[&CStr]) = match way {
        "addresses" => (addresses, THROUGH_ADDRESSES, &[]),
        "cleared-counters" => (cleared_counters, FROM_BUFFER, &[]),
        "frames-in-flight" => (frames_in_flight, FROM_BUFFER, &[]),
        "late-signal" => (late_signal, FROM_BUFFER, &[]),
        "odd-offsets" => (odd_offsets, FROM_BUFFER, &[]),
        "imported-memory" => (imported_memory, FROM_BUFFER, &[c"VK_EXT_external_memory_host"]),
        "linear-image" => (linear_image, FROM_TEXTURE, &[]),
        "host-image-copy" => {
            (host_image_copy, FROM_TEXTURE, &[c"VK_EXT_host_image_copy", c"VK_KHR_maintenance6"])
        }
        "shared-file" => (shared_file, FROM_BUFFER, &[c"VK_KHR_external_memory_fd"]),
        _ => bail!("there is no way to paint called {way:?}"),
    };
    let extensions = [c"VK_KHR_push_descriptor"].iter().chain(extensions).map(|&name| name.into()).collect();
    let gpu = Gpu::open(&Wishes { extensions: Some(extensions), ..Wishes::default() })?;
    let (canvas, words) = (Canvas::new(&gpu, word)?, gpu.buffer(64, Usage::STORAGE_BUFFER)?);
    paint(&gpu, &canvas, words.handle, words.words.cast())?;
    canvas.save()
}

fn colours(frame: u32) -> [u32; 16] {
    std::array::from_fn(|cell| (frame * 16 + cell as u32).wrapping_mul(0x9e37_79b1))
}

/// Runs each frame to its end, after `prepare` has been given its number.
fn one_by_one(canvas: &Canvas<'_>, mut prepare: impl FnMut(u32) -> Result<Frame>) -> Result<()> {
    (1..=FRAMES).try_for_each(|number| canvas.submit(number, &prepare(number)?).and_then(|()| canvas.wait()))
}

/// A pushed address leads to another, and that to the colours.
fn addresses(gpu: &Gpu, canvas: &Canvas<'_>, words: vk::Buffer, _: *mut [u32; 16]) -> Result<()> {
    let buffer = || gpu.buffer(1024, Usage::SHADER_DEVICE_ADDRESS);
    let (root, leaves) = (buffer()?, buffer()?);
    one_by_one(canvas, |number| {
        let (root_at, leaf_at) = (16 * number as usize, 64 * number as usize);
        // SAFETY: the buffers have room, and the device is idle.
        unsafe {
            *root.words.byte_add(root_at).cast() = gpu.address(leaves.handle) + leaf_at as u64;
            *leaves.words.byte_add(leaf_at).cast() = colours(number);
        }
        Ok(Frame { words, address: gpu.address(root.handle) + root_at as u64, ..Frame::default() })
    })
}

/// Each frame puts back just what the memory held at the last submit.
fn cleared_counters(_: &Gpu, canvas: &Canvas<'_>, words: vk::Buffer, mapped: *mut [u32; 16]) -> Result<()> {
    one_by_one(canvas, |_| {
        // SAFETY: the device is idle.
        unsafe { *mapped = [0; 16] };
        Ok(Frame { words, stirs: true, ..Frame::default() })
    })
}

/// The device is still changing mapped memory when the next frame is submitted.
fn frames_in_flight(_: &Gpu, canvas: &Canvas<'_>, words: vk::Buffer, mapped: *mut [u32; 16]) -> Result<()> {
    // SAFETY: the device has no work yet.
    unsafe { *mapped = colours(0) };
    (1..=FRAMES).try_for_each(|number| {
        let before = colours(0)[0];
        // SAFETY: the memory is mapped, and any value will do.
        while number == 2 && unsafe { mapped.cast::<u32>().read_volatile() } == before {
            std::thread::yield_now();
        }
        canvas.submit(number, &Frame { words, stirs: true, ..Frame::default() })
    })
}

/// The colours are written after the submit that reads them, which waits for the host's signal.
fn late_signal(gpu: &Gpu, canvas: &Canvas<'_>, words: vk::Buffer, mapped: *mut [u32; 16]) -> Result<()> {
    let mut timeline = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
    let info = vk::SemaphoreCreateInfo::default().push_next(&mut timeline);
    // SAFETY: the device has timeline semaphores.
    let semaphore =
        gpu.own(unsafe { gpu.device.create_semaphore(&info, None) }?, ash::Device::destroy_semaphore);
    (1..=FRAMES).try_for_each(|number| {
        canvas
            .submit(number, &Frame { words, wait: Some((semaphore, number.into())), ..Frame::default() })?;
        // SAFETY: the submit is held back until the signal.
        unsafe {
            *mapped = colours(number);
            gpu.device.signal_semaphore(
                &vk::SemaphoreSignalInfo::default().semaphore(semaphore).value(number.into()),
            )?;
        }
        canvas.wait()
    })
}

/// The colours lie at offsets that only some devices can bind, and come back to each with other values.
fn odd_offsets(gpu: &Gpu, canvas: &Canvas<'_>, _: vk::Buffer, _: *mut [u32; 16]) -> Result<()> {
    let buffer = gpu.buffer(1024, Usage::STORAGE_BUFFER)?;
    one_by_one(canvas, |number| {
        let offset = 272 + 80 * (number % 3);
        // SAFETY: the buffer has room, and the device is idle.
        unsafe { *buffer.words.byte_add(offset as usize).cast() = colours(number) };
        Ok(Frame { words: buffer.handle, words_offset: offset.into(), ..Frame::default() })
    })
}

/// The colours lie in the program's own memory, which is never mapped.
fn imported_memory(gpu: &Gpu, canvas: &Canvas<'_>, _: vk::Buffer, _: *mut [u32; 16]) -> Result<()> {
    #[repr(align(4096))]
    struct Page([u32; 16]);
    let page = Box::into_raw(Box::new(Page([0; 16])));
    let kind = vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;
    let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(kind);
    let buffer =
        vk::BufferCreateInfo::default().size(64).usage(Usage::STORAGE_BUFFER).push_next(&mut external);
    let mut import =
        vk::ImportMemoryHostPointerInfoEXT::default().handle_type(kind).host_pointer(page.cast());
    let memory =
        vk::MemoryAllocateInfo::default().allocation_size(size_of::<Page>() as u64).push_next(&mut import);
    // SAFETY: the page is never freed, and is written only while the device is idle.
    unsafe {
        let memory = gpu.own(gpu.device.allocate_memory(&memory, None)?, ash::Device::free_memory);
        let words = gpu.own(gpu.device.create_buffer(&buffer, None)?, ash::Device::destroy_buffer);
        gpu.device.bind_buffer_memory(words, memory, 0)?;
        one_by_one(canvas, |number| {
            (*page).0 = colours(number);
            Ok(Frame { words, ..Frame::default() })
        })
    }
}

/// Its rows are of a length that drivers pad differently.
fn texture(gpu: &Gpu, info: vk::ImageCreateInfo<'_>) -> Result<Image> {
    let info = info.format(COLOUR).extent(vk::Extent3D { width: 5, height: 4, depth: 1 });
    let usage = info.usage | vk::ImageUsageFlags::SAMPLED;
    gpu.image(info.samples(vk::SampleCountFlags::TYPE_1).usage(usage), vk::ImageAspectFlags::COLOR)
}

/// Its memory is mapped only while it is written.
fn linear_image(gpu: &Gpu, canvas: &Canvas<'_>, words: vk::Buffer, _: *mut [u32; 16]) -> Result<()> {
    let info = vk::ImageCreateInfo::default().tiling(vk::ImageTiling::LINEAR);
    let image = texture(gpu, info.initial_layout(ImageLayout::PREINITIALIZED))?;
    let first = vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
    one_by_one(canvas, |number| {
        // SAFETY: the rows are where the driver says, and the device is idle.
        unsafe {
            let rows = gpu.device.get_image_subresource_layout(image.handle, first);
            let start = gpu.device.map_memory(image.memory, 0, vk::WHOLE_SIZE, Default::default())?;
            for (row, &texels) in (0..).zip(colours(number).as_chunks::<4>().0) {
                *start.byte_add((rows.offset + row * rows.row_pitch) as usize).cast() = texels;
            }
            gpu.device.unmap_memory(image.memory);
        }
        let layout = if number == 1 { ImageLayout::PREINITIALIZED } else { ImageLayout::GENERAL };
        Ok(Frame { words, texture: Some((image, layout)), ..Frame::default() })
    })
}

fn host_image_copy(gpu: &Gpu, canvas: &Canvas<'_>, words: vk::Buffer, _: *mut [u32; 16]) -> Result<()> {
    let image = texture(gpu, vk::ImageCreateInfo::default().usage(vk::ImageUsageFlags::HOST_TRANSFER_EXT))?;
    let host = ash::ext::host_image_copy::Device::new(&gpu.instance, &gpu.device);
    let change =
        vk::HostImageLayoutTransitionInfoEXT::default().image(image.handle).subresource_range(image.range);
    // SAFETY: the image is new.
    unsafe { host.transition_image_layout(&[change.new_layout(ImageLayout::GENERAL)]) }?;
    one_by_one(canvas, |number| {
        let texels = colours(number);
        let layers =
            vk::ImageSubresourceLayers::default().aspect_mask(vk::ImageAspectFlags::COLOR).layer_count(1);
        let region = vk::MemoryToImageCopyEXT::default()
            .host_pointer(texels.as_ptr().cast())
            .image_subresource(layers);
        let regions = [region.image_extent(vk::Extent3D { width: 4, height: 4, depth: 1 })];
        let copy = vk::CopyMemoryToImageInfoEXT::default().dst_image(image.handle).regions(&regions);
        // SAFETY: the texels fill the region, and the device is idle.
        unsafe { host.copy_memory_to_image(&copy.dst_image_layout(ImageLayout::GENERAL)) }?;
        Ok(Frame { words, texture: Some((image, ImageLayout::GENERAL)), ..Frame::default() })
    })
}

/// Another process could write to such memory unseen, so frame replay can't repeat it.
fn shared_file(gpu: &Gpu, canvas: &Canvas<'_>, words: vk::Buffer, mapped: *mut [u32; 16]) -> Result<()> {
    let (kind, page) = (
        vk::ExternalMemoryHandleTypeFlags::OPAQUE_FD,
        vk::MemoryAllocateInfo::default().allocation_size(4096),
    );
    let files = ash::khr::external_memory_fd::Device::new(&gpu.instance, &gpu.device);
    let allocate = |info: vk::MemoryAllocateInfo<'_>| {
        // SAFETY: the device can share its memory as a file.
        unsafe { gpu.device.allocate_memory(&info, None) }
            .map(|memory| gpu.own(memory, ash::Device::free_memory))
    };
    let exported = allocate(page.push_next(&mut vk::ExportMemoryAllocateInfo::default().handle_types(kind)))?;
    // SAFETY: the memory was made for this.
    let file = unsafe {
        files.get_memory_fd(&vk::MemoryGetFdInfoKHR::default().memory(exported).handle_type(kind))
    }?;
    allocate(page.push_next(&mut vk::ImportMemoryFdInfoKHR::default().handle_type(kind).fd(file)))?;
    cleared_counters(gpu, canvas, words, mapped)
}
