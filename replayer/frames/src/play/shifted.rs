//! Shifted copies of buffers, for descriptors whose offsets this device can't take.
//!
//! They are filled again before each render pass, and never written back. So the plan asks for them only where no
//! shader stores.

use super::Player;
use super::device::Device;
use crate::Result;
use crate::arguments::writes;
use ash::vk::{self, BufferUsageFlags as Usage, DescriptorType as Type};
use gpu_allocator::vulkan::Allocation;
use pcreplay_calls::{Arena, Call};

/// `source` without its first `shift` bytes.
pub struct Shifted {
    source: vk::Buffer,
    shift: u64,
    size: u64,
    copy: vk::Buffer,
    memory: Allocation,
}

impl Player<'_> {
    /// Points a call's misaligned descriptors at copies in which they are aligned.
    pub fn align_descriptors(&mut self, call: &Call, arena: &mut Arena) -> Result<()> {
        if !self.device.plan.shifts_buffers {
            return Ok(());
        }
        let limits = &self.device.replay.gpu.properties.limits;
        for write in writes(call, arena).to_vec() {
            let alignment = match write.descriptor_type {
                Type::UNIFORM_BUFFER | Type::UNIFORM_BUFFER_DYNAMIC => {
                    limits.min_uniform_buffer_offset_alignment
                }
                _ => limits.min_storage_buffer_offset_alignment,
            };
            for info in arena.all_mut(write.p_buffer_info) {
                if let shift @ 1.. = info.offset % alignment.max(1) {
                    (info.buffer, info.offset) =
                        (self.shifted_copy(info.buffer, shift)?, info.offset - shift);
                }
            }
        }
        Ok(())
    }

    fn shifted_copy(&mut self, source: vk::Buffer, shift: u64) -> Result<vk::Buffer> {
        if let Some(known) = self.shifted.iter().find(|it| (it.source, it.shift) == (source, shift)) {
            return Ok(known.copy);
        }
        let whole = self.objects.buffers.get(&source).map_or(0, |facts| facts.size);
        let Some(size @ 1..) = whole.checked_sub(shift) else { return Ok(source) };
        let (raw, usage) =
            (&self.device.raw, Usage::UNIFORM_BUFFER | Usage::STORAGE_BUFFER | Usage::TRANSFER_DST);
        // SAFETY: the buffer is a plain one, and its memory meets its needs and outlives it.
        unsafe {
            let copy = raw.create_buffer(&vk::BufferCreateInfo::default().size(size).usage(usage), None)?;
            let allocated =
                self.memory.allocator.allocate(raw.get_buffer_memory_requirements(copy), false, true);
            let memory = allocated.inspect_err(|_| raw.destroy_buffer(copy, None))?.allocation;
            let bound = raw.bind_buffer_memory(copy, memory.memory(), memory.offset());
            self.shifted.push(Shifted { source, shift, size, copy, memory });
            Ok(bound.map(|()| copy)?)
        }
    }

    /// Destroys the copies of the buffers that `is_gone`.
    pub fn drop_shifted(&mut self, is_gone: impl Fn(vk::Buffer) -> bool) {
        for gone in self.shifted.extract_if(.., |it| is_gone(it.source)) {
            // SAFETY: it is replay's own, and nothing is in flight.
            unsafe { self.device.raw.destroy_buffer(gone.copy, None) };
            self.memory.allocator.free(gone.memory);
        }
    }
}

/// # Safety
/// `commands` is recording, outside any render pass.
pub unsafe fn fill(device: &Device<'_>, commands: vk::CommandBuffer, copies: &[Shifted]) {
    if copies.is_empty() {
        return;
    }
    // SAFETY: no render pass is open, and each copy is as long as what it takes from its source.
    unsafe {
        device.barrier(commands, &[]);
        for it in copies {
            let region = vk::BufferCopy { src_offset: it.shift, dst_offset: 0, size: it.size };
            device.raw.cmd_copy_buffer(commands, it.source, it.copy, &[region]);
        }
        device.barrier(commands, &[]);
    }
}
