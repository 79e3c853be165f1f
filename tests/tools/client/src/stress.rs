//! Eight threads on two devices, which make and destroy objects and reset pools, so that handles are reused.
//!
//! In each round each thread submits two dispatches, one of them in a secondary. Both read the thread's number
//! and the round's, through a layout whose range differs from that of the round before.

use crate::gpu::{Gpu, Wishes};
use crate::{glsl, pipelines};
use anyhow::{Context, Result};
use ash::vk::{self, CommandBufferLevel as Level, Handle, ShaderStageFlags as Stage};
use std::sync::Mutex;

const THREADS: u32 = 8;

const SHADER: &str = "#version 450
layout(push_constant) uniform Block { uint thread; uint round; };
shared uint sum;
void main() { sum = thread + round; }";

pub fn run(rounds: u32) -> Result<()> {
    let code = glsl::compile("comp", SHADER)?;
    let gpus = [Gpu::open(&Wishes::default())?, Gpu::open(&Wishes::default())?];
    let queues = gpus.each_ref().map(|gpu| Mutex::new(gpu.queue(0)));
    std::thread::scope(|scope| {
        let spawn = |thread: u32| {
            let (gpu, queue, code) = (&gpus[thread as usize % 2], &queues[thread as usize % 2], &code);
            scope.spawn(move || {
                let pool = gpu.pool(0)?;
                (0..rounds).try_for_each(|round| one_round(gpu, queue, pool, code, [thread, round]))
            })
        };
        let workers: Vec<_> = (0..THREADS).map(spawn).collect();
        workers.into_iter().try_for_each(|worker| worker.join().ok().context("a thread panicked")?)
    })
}

fn one_round(
    gpu: &Gpu,
    queue: &Mutex<vk::Queue>,
    pool: vk::CommandPool,
    code: &[u32],
    words: [u32; 2],
) -> Result<()> {
    let size = 8 + 4 * ((words[0] + words[1]) % 7);
    let ranges = [vk::PushConstantRange { stage_flags: Stage::COMPUTE, offset: 0, size }];
    let layout = gpu.layout(&vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges))?;
    let module = gpu.module(code)?;
    let info = vk::ComputePipelineCreateInfo::default().stage(pipelines::stage(Stage::COMPUTE, module));
    let pipeline = gpu.compute(info.layout(layout))?;
    let (primary, secondary) = (gpu.commands(pool, Level::PRIMARY)?, gpu.commands(pool, Level::SECONDARY)?);
    // SAFETY: the pool is this thread's, and the queue is locked.
    unsafe {
        for commands in [secondary, primary] {
            gpu.begin(commands, vk::CommandBufferUsageFlags::empty())?;
            gpu.device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::COMPUTE, pipeline);
            gpu.device.cmd_push_constants(commands, layout, Stage::COMPUTE, 0, words.align_to().1);
            gpu.device.cmd_dispatch(commands, 1, 1, 1);
            if commands == primary {
                gpu.device.cmd_execute_commands(primary, &[secondary]);
            }
            gpu.device.end_command_buffer(commands)?;
        }
        let locked = queue.lock().ok().context("a thread panicked")?;
        gpu.submit_and_wait(*locked, &[primary])?;
        drop(locked);
        gpu.device.reset_command_pool(pool, vk::CommandPoolResetFlags::empty())?;
        gpu.device.free_command_buffers(pool, &[primary, secondary]);
    }
    [pipeline.as_raw(), module.as_raw(), layout.as_raw()].into_iter().for_each(|handle| gpu.destroy(handle));
    Ok(())
}
