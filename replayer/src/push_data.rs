//! Push data, on a device that has descriptor heaps.
//!
//! Binding a descriptor set would end the push data. So on such a device a probe that stores its words does so at one
//! fixed address, and a copy then takes them to the draw's slot.

use crate::Result;
use crate::device::{Buffer, Device};
use crate::pages::{SLOT_BYTES, UNWRITTEN};
use pcreplay_calls::vk;

pub const EXTENSIONS: &[&str] = &["VK_EXT_descriptor_heap", "VK_KHR_maintenance5"];
pub const FEATURES: &[&str] = &["descriptorHeap", "maintenance5", "bufferDeviceAddress"];

pub struct PushData {
    /// The device's `maxPushDataSize`.
    pub limit: u32,
    /// Where probes store their words.
    pub address: u64,
    buffer: Buffer,
}

impl PushData {
    /// # Safety
    /// The device has [`EXTENSIONS`] and [`FEATURES`] on.
    pub unsafe fn new(device: &Device<'_>) -> Result<Self> {
        use vk::BufferUsageFlags as Usage;
        let usage = Usage::SHADER_DEVICE_ADDRESS | Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        let (buffer, instance) = (device.buffer(SLOT_BYTES.into(), usage)?, device.instance);
        // SAFETY: the device knows the properties, the buffer was made with an address, and nothing uses it yet.
        unsafe {
            (*buffer.words).fill(UNWRITTEN);
            let query = instance.fp_v1_1().get_physical_device_properties2;
            let heaps: vk::PhysicalDeviceDescriptorHeapPropertiesEXT =
                vk::chained_properties(query, device.gpu.handle);
            Ok(Self {
                limit: heaps.max_push_data_size.try_into().unwrap_or(u32::MAX),
                address: device
                    .raw
                    .get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(buffer.handle)),
                buffer,
            })
        }
    }

    /// Moves the words that a probe has just stored to `offset` in `page`.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass, and the page has room for the words.
    pub unsafe fn collect(
        &self,
        device: &Device<'_>,
        commands: vk::CommandBuffer,
        page: vk::Buffer,
        offset: u32,
        words: u32,
    ) {
        let region = vk::BufferCopy { src_offset: 0, dst_offset: offset.into(), size: 4 * u64::from(words) };
        // SAFETY: both buffers hold the region, and no pass is open.
        unsafe {
            device.barrier(commands, &[]);
            device.raw.cmd_copy_buffer(commands, self.buffer.handle, page, &[region]);
            device.barrier(commands, &[]);
            device.raw.cmd_fill_buffer(commands, self.buffer.handle, 0, region.size, UNWRITTEN);
            device.barrier(commands, &[]);
        }
    }
}
