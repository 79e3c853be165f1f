//! Makes, binds, fills and flushes many small buffers in one allocation, and prints the wall milliseconds.

use crate::gpu::{Gpu, Wishes};
use anyhow::Result;
use ash::vk::{self, BufferUsageFlags as Usage};
use std::time::Instant;

const APART: u64 = 512;

pub fn run(count: u64) -> Result<()> {
    let gpu = Gpu::open(&Wishes::default())?;
    let (block, start) = (gpu.buffer(count * APART, Usage::TRANSFER_DST)?, Instant::now());
    for offset in (0..count).map(|index| index * APART) {
        let info = vk::BufferCreateInfo::default().size(APART / 2).usage(Usage::VERTEX_BUFFER);
        // SAFETY: the buffer is new, and lies in memory that stays mapped and that no work uses.
        unsafe {
            let buffer = gpu.own(gpu.device.create_buffer(&info, None)?, ash::Device::destroy_buffer);
            gpu.device.bind_buffer_memory(buffer, block.memory, offset)?;
            (*block.words)[offset as usize / 4] = !offset as u32;
            gpu.device.flush_mapped_memory_ranges(&[vk::MappedMemoryRange::default()
                .memory(block.memory)
                .offset(offset)
                .size(APART / 2)])?;
        }
    }
    println!("{:.1}", start.elapsed().as_secs_f64() * 1e3);
    Ok(())
}
