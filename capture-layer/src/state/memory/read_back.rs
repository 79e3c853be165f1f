//! Has the device copy uncached memory to cached memory, where the host can read it quickly.

use super::pages::split;
use super::ranges::Ranges;
use pcreplay_calls::vk::{self, Handle};
use std::collections::HashMap;
use std::ops::Range;

/// The most that one submit copies.
const STAGING_BYTES: u64 = 16 << 20;
/// Other work on the queue may wait for something that only the program can do.
const TIMEOUT_NS: u64 = 5_000_000_000;

/// One of the program's queues.
#[derive(Clone, Copy)]
pub struct Queue {
    pub handle: vk::Queue,
    /// Known if it has been given commands that name memory, so that it can transfer.
    pub family: Option<u32>,
}

/// An allocation that any buffer may be bound to.
#[derive(Clone, Copy)]
pub struct Source {
    pub memory: vk::DeviceMemory,
    pub size: u64,
    pub type_index: u32,
}

pub struct ReadBack {
    device: ash::Device,
    /// The memory types that are cached and can be mapped.
    cached_types: u32,
    /// The memory that copies go to, with the address of its mapping.
    staging: Option<(vk::DeviceMemory, usize)>,
    fence: vk::Fence,
    pools: HashMap<u32, (vk::CommandPool, vk::CommandBuffer)>,
    /// The source and the target of the copy at hand. After a timeout they stay until the device ends.
    buffers: Vec<vk::Buffer>,
    has_timed_out: bool,
}

impl ReadBack {
    /// # Safety
    /// The device lives until [`destroy`](Self::destroy).
    pub unsafe fn new(device: ash::Device, cached_types: u32) -> Self {
        let (staging, fence, pools, buffers, has_timed_out) = Default::default();
        Self { device, cached_types, staging, fence, pools, buffers, has_timed_out }
    }

    /// Gives `take` the bytes of `ranges`, piece by piece with their offsets. It may fail at any point.
    ///
    /// # Safety
    /// The queue and the memory are the device's, no other thread uses the queue, and `ranges` lie in the memory.
    pub unsafe fn read(
        &mut self,
        queue: Queue,
        source: Source,
        ranges: &Ranges,
        mut take: impl FnMut(u64, &[u8]),
    ) -> Option<()> {
        (!self.has_timed_out).then_some(())?;
        let pieces: Vec<Range<u64>> = ranges.iter().flat_map(|range| split(range, STAGING_BYTES)).collect();
        // SAFETY: the caller vouches for the queue and the memory, and each copy has ended before its bytes are read.
        let done = (|| unsafe {
            let (commands, staging) = (self.commands(queue.family?)?, self.bind_buffers(source)?);
            let mut rest = pieces.into_iter().peekable();
            while rest.peek().is_some() {
                let (mut regions, mut used) = (Vec::new(), 0);
                while let Some(piece) =
                    rest.next_if(|piece| used + (piece.end - piece.start) <= STAGING_BYTES)
                {
                    regions.push(vk::BufferCopy {
                        src_offset: piece.start,
                        dst_offset: used,
                        size: piece.end - piece.start,
                    });
                    used += piece.end - piece.start;
                }
                self.copy(queue, commands, &regions).ok()?;
                for region in regions {
                    let start = std::ptr::with_exposed_provenance(staging + region.dst_offset as usize);
                    take(region.src_offset, std::slice::from_raw_parts(start, region.size as usize));
                }
            }
            Some(())
        })();
        if !self.has_timed_out {
            self.destroy_buffers();
        }
        done
    }

    fn commands(&mut self, family: u32) -> Option<vk::CommandBuffer> {
        if let Some(&(_, commands)) = self.pools.get(&family) {
            return Some(commands).filter(|it| !it.is_null());
        }
        let info = vk::CommandPoolCreateInfo::default()
            .queue_family_index(family)
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER);
        // SAFETY: the device has a queue of that family. A dispatchable object starts with the loader's pointer to its functions,
        // which a layer must fill in for the objects that it makes.
        unsafe {
            let pool = self.device.create_command_pool(&info, None).ok()?;
            let made = self.device.allocate_command_buffers(
                &vk::CommandBufferAllocateInfo::default().command_pool(pool).command_buffer_count(1),
            );
            let commands = made.map_or(vk::CommandBuffer::null(), |all| all[0]);
            self.pools.insert(family, (pool, commands));
            *(commands.as_raw() as *mut usize).as_mut()? = *(self.device.handle().as_raw() as *const usize);
            Some(commands)
        }
    }

    /// Makes both buffers, and returns the address of the target's bytes. A buffer belongs to the first queue family that uses it,
    /// so each read has its own.
    ///
    /// # Safety
    /// The memory is the device's.
    unsafe fn bind_buffers(&mut self, source: Source) -> Option<usize> {
        let (device, usage) =
            (&self.device, vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST);
        // SAFETY: each buffer is new, and is bound only to memory that meets its needs.
        unsafe {
            let mut make = |size| {
                let buffer = device
                    .create_buffer(&vk::BufferCreateInfo::default().size(size).usage(usage), None)
                    .ok()?;
                self.buffers.push(buffer);
                Some((buffer, device.get_buffer_memory_requirements(buffer)))
            };
            let ((from, needs), (to, own_needs)) = (make(source.size)?, make(STAGING_BYTES)?);
            (needs.size <= source.size && needs.memory_type_bits >> source.type_index & 1 == 1)
                .then_some(())?;
            if self.staging.is_none() {
                let type_index =
                    std::num::NonZero::new(own_needs.memory_type_bits & self.cached_types)?.trailing_zeros();
                let info = vk::MemoryAllocateInfo::default()
                    .allocation_size(own_needs.size)
                    .memory_type_index(type_index);
                let memory = device.allocate_memory(&info, None).ok()?;
                let start = device
                    .map_memory(memory, 0, vk::WHOLE_SIZE, Default::default())
                    .inspect_err(|_| device.free_memory(memory, None));
                self.staging = Some((memory, start.ok()?.expose_provenance()));
            }
            let (memory, address) = self.staging?;
            device
                .bind_buffer_memory(from, source.memory, 0)
                .and(device.bind_buffer_memory(to, memory, 0))
                .ok()?;
            Some(address)
        }
    }

    /// # Safety
    /// The command buffer is of the queue's family, and the regions lie in the two buffers.
    unsafe fn copy(
        &mut self,
        queue: Queue,
        commands: vk::CommandBuffer,
        regions: &[vk::BufferCopy],
    ) -> Result<(), vk::Result> {
        use vk::{AccessFlags as Access, PipelineStageFlags as Stage};
        let (device, all) = (&self.device, [commands]);
        let memory = vk::MemoryBarrier::default()
            .src_access_mask(Access::MEMORY_WRITE)
            .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE);
        // SAFETY: the command buffer and the fence are the layer's own and in no use, and this thread has the queue to itself.
        unsafe {
            if self.fence.is_null() {
                self.fence = device.create_fence(&Default::default(), None)?;
            }
            let barrier = || {
                device.cmd_pipeline_barrier(
                    commands,
                    Stage::ALL_COMMANDS,
                    Stage::ALL_COMMANDS | Stage::HOST,
                    Default::default(),
                    &[memory],
                    &[],
                    &[],
                )
            };
            device.begin_command_buffer(commands, &Default::default())?;
            barrier();
            device.cmd_copy_buffer(commands, self.buffers[0], self.buffers[1], regions);
            barrier();
            device.end_command_buffer(commands)?;
            device.queue_submit(
                queue.handle,
                &[vk::SubmitInfo::default().command_buffers(&all)],
                self.fence,
            )?;
            device
                .wait_for_fences(&[self.fence], true, TIMEOUT_NS)
                .inspect_err(|_| self.has_timed_out = true)?;
            device.reset_fences(&[self.fence])?;
            let staging = self.staging.unwrap_or_default().0;
            device.invalidate_mapped_memory_ranges(&[vk::MappedMemoryRange::default()
                .memory(staging)
                .size(vk::WHOLE_SIZE)])
        }
    }

    fn destroy_buffers(&mut self) {
        // SAFETY: they are the layer's own, and no copy is under way.
        self.buffers.drain(..).for_each(|buffer| unsafe { self.device.destroy_buffer(buffer, None) });
    }

    /// The program's own work on the device must have ended.
    pub fn destroy(&mut self) {
        // SAFETY: all are the layer's own or null, and the last copy ends before they go.
        unsafe {
            if self.has_timed_out {
                let _ = self.device.wait_for_fences(&[self.fence], true, TIMEOUT_NS);
            }
            self.destroy_buffers();
            self.pools.drain().for_each(|(_, (pool, _))| self.device.destroy_command_pool(pool, None));
            self.staging.take().into_iter().for_each(|(memory, _)| self.device.free_memory(memory, None));
            Some(self.fence)
                .filter(|it| !it.is_null())
                .into_iter()
                .for_each(|fence| self.device.destroy_fence(fence, None));
        }
    }
}
