//! A mapped buffer of replay's own, which the device finds by its address.

use crate::Result;
use crate::play::device::Device;
use crate::play::memory::Allocator;
use ash::vk::{self, BufferUsageFlags as Usage};
use gpu_allocator::vulkan::Allocation;

pub struct OwnBuffer {
    pub buffer: vk::Buffer,
    memory: Allocation,
    /// Where its aligned part starts, in the buffer and as an address.
    pub start: u64,
    pub address: u64,
    size: u64,
}

impl OwnBuffer {
    /// The usage that each has besides the one that is asked for.
    pub const USAGE: Usage =
        Usage::from_raw(Usage::SHADER_DEVICE_ADDRESS.as_raw() | Usage::TRANSFER_DST.as_raw());

    pub fn new(
        device: &Device<'_>,
        allocator: &mut Allocator,
        size: u64,
        alignment: u64,
        usage: Usage,
    ) -> Result<Self> {
        let (raw, alignment) = (&device.raw, alignment.max(4));
        let usage = usage | Self::USAGE;
        // SAFETY: the buffer is new and has an address, and its memory meets its needs and outlives it.
        unsafe {
            let buffer = raw
                .create_buffer(&vk::BufferCreateInfo::default().size(size + alignment).usage(usage), None)?;
            let allocated = allocator.allocate(raw.get_buffer_memory_requirements(buffer), true, true);
            let memory = allocated.inspect_err(|_| raw.destroy_buffer(buffer, None))?.allocation;
            raw.bind_buffer_memory(buffer, memory.memory(), memory.offset())
                .inspect_err(|_| raw.destroy_buffer(buffer, None))?;
            let first = device.address_of(buffer);
            let address = first.next_multiple_of(alignment);
            Ok(Self { buffer, memory, start: address - first, address, size })
        }
    }

    /// Bytes that don't fit are left out.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        let all = self
            .memory
            .mapped_slice_mut()
            .and_then(|all| all.get_mut(self.start as usize..(self.start + self.size) as usize));
        let room = all.and_then(|all| all.get_mut(offset as usize..)?.get_mut(..bytes.len()));
        room.into_iter().for_each(|room| room.copy_from_slice(bytes));
    }

    pub fn destroy(self, device: &Device<'_>, allocator: &mut Allocator) {
        // SAFETY: it is replay's own, and nothing is in flight.
        unsafe { device.raw.destroy_buffer(self.buffer, None) };
        allocator.free(self.memory);
    }
}
