//! A command buffer on each of two drivers in turn, both with the same handle. Prints what each has written.

use crate::gpu::{Gpu, Wishes};
use anyhow::{Result, ensure};
use ash::vk::{self, ShaderStageFlags as Stage};
use std::ffi::c_void;

const BLOCK_BYTES: usize = 64 << 10;
const BLOCKS: usize = 64;

#[repr(align(4096))]
struct Block(#[expect(dead_code, reason = "only the drivers use it")] [u8; BLOCK_BYTES]);

/// A pool's memory. Its nth allocation has the same address whatever the driver.
type Blocks<'a> = std::slice::IterMut<'a, Block>;

unsafe extern "system" fn allocate(
    blocks: *mut c_void,
    size: usize,
    _: usize,
    _: vk::SystemAllocationScope,
) -> *mut c_void {
    // SAFETY: it is the pointer from `fill`, whose thread alone uses the pool.
    let block = unsafe { &mut *blocks.cast::<Blocks<'_>>() }.next().filter(|_| size <= BLOCK_BYTES);
    block.map_or(std::ptr::null_mut(), |block| std::ptr::from_mut(block).cast())
}

unsafe extern "system" fn refuse(
    _: *mut c_void,
    _: *mut c_void,
    _: usize,
    _: usize,
    _: vk::SystemAllocationScope,
) -> *mut c_void {
    std::ptr::null_mut()
}

unsafe extern "system" fn keep(_: *mut c_void, _: *mut c_void) {}

pub fn run() -> Result<()> {
    let open = |device_index| Gpu::open(&Wishes { device_index, ..Wishes::default() });
    let (first, second) = (open(0)?, open(1)?);
    let mut memory: Vec<Block> = (0..BLOCKS).map(|_| Block([0; BLOCK_BYTES])).collect();
    let handles = [fill(&first, memory.iter_mut(), 1)?, fill(&second, memory.iter_mut(), 2)?];
    ensure!(handles[0] == handles[1], "the drivers gave different handles");
    Ok(())
}

/// Has the device write `value`, and returns the handle that the command buffer had.
fn fill(gpu: &Gpu, mut blocks: Blocks<'_>, value: u32) -> Result<vk::CommandBuffer> {
    let allocator = vk::AllocationCallbacks::default()
        .user_data((&raw mut blocks).cast())
        .pfn_allocation(Some(allocate))
        .pfn_reallocation(Some(refuse))
        .pfn_free(Some(keep));
    let ranges = [vk::PushConstantRange { stage_flags: Stage::COMPUTE, offset: 0, size: 4 }];
    let layout = gpu.layout(&vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges))?;
    let buffer = gpu.buffer(4, vk::BufferUsageFlags::TRANSFER_DST)?;
    // SAFETY: the allocator outlives the pool, and the buffer is read after the device has finished.
    unsafe {
        let pool = gpu.device.create_command_pool(&vk::CommandPoolCreateInfo::default(), Some(&allocator))?;
        let commands = gpu.commands(pool, vk::CommandBufferLevel::PRIMARY)?;
        gpu.begin(commands, vk::CommandBufferUsageFlags::empty())?;
        gpu.device.cmd_push_constants(commands, layout, Stage::COMPUTE, 0, &value.to_ne_bytes());
        gpu.device.cmd_fill_buffer(commands, buffer.handle, 0, 4, value);
        gpu.device.end_command_buffer(commands)?;
        gpu.submit_and_wait(gpu.queue(0), &[commands])?;
        gpu.device.destroy_command_pool(pool, Some(&allocator));
        println!("{}", (*buffer.words)[0]);
        Ok(commands)
    }
}
