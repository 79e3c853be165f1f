//! Buffers and images of replay's own, which are destroyed together.

use super::device::Device;
use super::memory::Allocator;
use crate::Result;
use ash::vk;
use gpu_allocator::vulkan::Allocation;

#[derive(Default)]
pub struct Scratch {
    buffers: Vec<vk::Buffer>,
    images: Vec<vk::Image>,
    allocations: Vec<Allocation>,
}

impl Scratch {
    pub const COPIES: vk::BufferUsageFlags = vk::BufferUsageFlags::from_raw(
        vk::BufferUsageFlags::TRANSFER_SRC.as_raw() | vk::BufferUsageFlags::TRANSFER_DST.as_raw(),
    );

    /// Runs `work` with a new one, and destroys that.
    pub fn with<T>(
        device: &Device<'_>,
        allocator: &mut Allocator,
        work: impl FnOnce(&mut Self, &mut Allocator) -> Result<T>,
    ) -> Result<T> {
        let mut scratch = Self::default();
        let result = work(&mut scratch, allocator);
        scratch.destroy(device, allocator);
        result
    }

    pub fn buffer(
        &mut self,
        device: &Device<'_>,
        allocator: &mut Allocator,
        size: u64,
        usage: vk::BufferUsageFlags,
        mapped: bool,
    ) -> Result<vk::Buffer> {
        let raw = &device.raw;
        // SAFETY: the buffer is new, and the memory meets its needs.
        unsafe {
            let buffer = *self
                .buffers
                .push_mut(raw.create_buffer(&vk::BufferCreateInfo::default().size(size).usage(usage), None)?);
            let memory =
                allocator.allocate(raw.get_buffer_memory_requirements(buffer), mapped, true)?.allocation;
            let memory = self.allocations.push_mut(memory);
            raw.bind_buffer_memory(buffer, memory.memory(), memory.offset())?;
            Ok(buffer)
        }
    }

    /// The bytes of the mapped buffer that was made last, and maybe some more.
    pub fn bytes(&mut self) -> Result<&mut [u8]> {
        let mapped = self.allocations.last_mut().and_then(Allocation::mapped_slice_mut);
        Ok(mapped.ok_or(vk::Result::ERROR_MEMORY_MAP_FAILED)?)
    }

    /// An image with one level, layer and sample, for copies.
    pub fn flat_image(format: vk::Format, extent: vk::Extent3D) -> vk::ImageCreateInfo<'static> {
        let info =
            vk::ImageCreateInfo::default().image_type(vk::ImageType::TYPE_2D).format(format).extent(extent);
        let info = info.mip_levels(1).array_layers(1).samples(vk::SampleCountFlags::TYPE_1);
        info.usage(vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST)
    }

    pub fn image(
        &mut self,
        device: &Device<'_>,
        allocator: &mut Allocator,
        info: &vk::ImageCreateInfo<'_>,
    ) -> Result<vk::Image> {
        let (raw, is_linear) = (&device.raw, info.tiling == vk::ImageTiling::LINEAR);
        // SAFETY: the image is new, and the memory meets its needs.
        unsafe {
            let image = *self.images.push_mut(raw.create_image(info, None)?);
            let memory =
                allocator.allocate(raw.get_image_memory_requirements(image), false, is_linear)?.allocation;
            let memory = self.allocations.push_mut(memory);
            raw.bind_image_memory(image, memory.memory(), memory.offset())?;
            Ok(image)
        }
    }

    pub fn destroy(self, device: &Device<'_>, allocator: &mut Allocator) {
        if !device.is_hung.get() {
            // SAFETY: nothing is in flight.
            unsafe {
                self.buffers.iter().for_each(|&buffer| device.raw.destroy_buffer(buffer, None));
                self.images.iter().for_each(|&image| device.raw.destroy_image(image, None));
            }
            self.allocations.into_iter().for_each(|allocation| allocator.free(allocation));
        }
    }
}
