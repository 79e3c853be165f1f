//! Resources that hold zeros, in place of null descriptors on a device that has none.

use super::Player;
use super::device::Device;
use super::memory::Allocator;
use super::scratch::Scratch;
use crate::Result;
use crate::arguments::writes;
use ash::vk::{self, BufferUsageFlags as Buffer, DescriptorType as Type, Handle, ImageUsageFlags as Image};
use pcreplay_calls::{Arena, Call};
use pcreplay_replayer::logical_device::LayoutChange;

/// Every device can bind a uniform buffer of this size.
const BYTES: u64 = 16384;
/// Every device can store to this format, and sample it.
const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
const UNSURE: &str = "this device has no null descriptors. What stands in for them keeps what is stored, and its images \
                      are flat and hold floats, so the frames may look wrong where a shader uses one otherwise";

#[derive(Clone, Copy)]
struct Zeros {
    buffer: vk::Buffer,
    texels: vk::BufferView,
    view: vk::ImageView,
}

pub struct NullDescriptors {
    /// For reading, and for what shaders may also write to.
    zeros: [Zeros; 2],
    scratch: Scratch,
}

impl NullDescriptors {
    pub fn new(device: &Device<'_>, allocator: &mut Allocator) -> Result<Self> {
        let mut scratch = Scratch::default();
        let zeros =
            [Zeros::new(device, allocator, &mut scratch)?, Zeros::new(device, allocator, &mut scratch)?];
        Ok(Self { zeros, scratch })
    }

    pub fn destroy(self, device: &Device<'_>, allocator: &mut Allocator) {
        for zeros in self.zeros {
            // SAFETY: they are replay's own, and nothing is in flight.
            unsafe {
                device.raw.destroy_buffer_view(zeros.texels, None);
                device.raw.destroy_image_view(zeros.view, None);
            }
        }
        self.scratch.destroy(device, allocator);
    }
}

impl Zeros {
    fn new(device: &Device<'_>, allocator: &mut Allocator, scratch: &mut Scratch) -> Result<Self> {
        let of_shaders = Buffer::UNIFORM_BUFFER
            | Buffer::STORAGE_BUFFER
            | Buffer::UNIFORM_TEXEL_BUFFER
            | Buffer::STORAGE_TEXEL_BUFFER;
        let buffer = scratch.buffer(device, allocator, BYTES, of_shaders | Buffer::VERTEX_BUFFER, true)?;
        let info = Scratch::flat_image(FORMAT, vk::Extent3D { width: 1, height: 1, depth: 1 });
        let image = scratch.image(
            device,
            allocator,
            &info.usage(Image::SAMPLED | Image::STORAGE | Image::TRANSFER_DST),
        )?;
        let range = vk::ImageSubresourceRange::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .level_count(1)
            .layer_count(1);
        let (raw, general) = (&device.raw, vk::ImageLayout::GENERAL);
        // SAFETY: the buffer and the image are new and have memory, with the usages that these calls need.
        unsafe {
            device.perform(|commands| {
                device.barrier(
                    commands,
                    &[LayoutChange { image, range, old: vk::ImageLayout::UNDEFINED, new: general }],
                );
                raw.cmd_clear_color_image(
                    commands,
                    image,
                    general,
                    &vk::ClearColorValue::default(),
                    &[range],
                );
                device.barrier(commands, &[]);
            })?;
            let texels = vk::BufferViewCreateInfo::default().buffer(buffer).format(FORMAT).range(BYTES);
            let view = vk::ImageViewCreateInfo::default().image(image).view_type(vk::ImageViewType::TYPE_2D);
            let view = view.format(FORMAT).subresource_range(range);
            Ok(Self {
                buffer,
                texels: raw.create_buffer_view(&texels, None)?,
                view: raw.create_image_view(&view, None)?,
            })
        }
    }
}

impl Player<'_> {
    /// Puts those resources where a call has none.
    pub fn fill_null_descriptors(&self, call: &Call, arena: &mut Arena) {
        let Some(NullDescriptors { zeros, .. }) = &self.null_descriptors else { return };
        let vertex_buffers = match call {
            Call::CmdBindVertexBuffers(it) => it.p_buffers,
            Call::CmdBindVertexBuffers2(it) => it.p_buffers,
            _ => std::ptr::null(),
        };
        arena
            .all_mut(vertex_buffers)
            .iter_mut()
            .filter(|it| it.is_null())
            .for_each(|it| *it = zeros[0].buffer);
        for write in
            writes(call, arena).to_vec().into_iter().filter(|write| write.descriptor_type != Type::SAMPLER)
        {
            let storage = [
                Type::STORAGE_BUFFER,
                Type::STORAGE_BUFFER_DYNAMIC,
                Type::STORAGE_TEXEL_BUFFER,
                Type::STORAGE_IMAGE,
            ];
            let is_storage = storage.contains(&write.descriptor_type);
            let (Zeros { buffer, texels, view }, mut is_unsure) = (zeros[usize::from(is_storage)], false);
            for it in arena.all_mut(write.p_buffer_info).iter_mut().filter(|it| it.buffer.is_null()) {
                (*it, is_unsure) = (vk::DescriptorBufferInfo { buffer, offset: 0, range: BYTES }, is_storage);
            }
            for it in arena.all_mut(write.p_texel_buffer_view).iter_mut().filter(|it| it.is_null()) {
                (*it, is_unsure) = (texels, true);
            }
            for it in arena.all_mut(write.p_image_info).iter_mut().filter(|it| it.image_view.is_null()) {
                (it.image_view, it.image_layout, is_unsure) = (view, vk::ImageLayout::GENERAL, true);
            }
            if is_unsure {
                self.device.caution(UNSURE);
            }
        }
    }
}
