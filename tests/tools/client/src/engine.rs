//! What a large engine does: much memory stays mapped and little of it changes, a frame has several submits and many short
//! command buffers, 40 layouts take turns, and every word of each matrix is new.
//!
//! It prints the wall microseconds per frame.

use crate::gpu::{Buffer, Gpu, Wishes};
use crate::{glsl, pipelines};
use anyhow::{Result, ensure};
use ash::vk::{self, BufferUsageFlags as Usage, ShaderStageFlags as Stage};
use std::time::Instant;

const LAYOUTS: u32 = 40;
const SUBMITS: u32 = 4;
const COMMAND_BUFFERS: u32 = 10;
const DRAWS: u32 = 100;
const BLOCK_MIB: u32 = 64;
const WRITTEN_WORDS: usize = 16 << 10;

const VERTEX: &str = "#version 450
layout(push_constant) uniform Object { mat4 model; uint material; };
void main() { gl_Position = model * vec4(0, 0, material, 1); gl_PointSize = 1; }";

#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    Plain,
    /// The mapped buffers have addresses, so any draw could read them.
    Reachable,
    /// The same in the null driver's cached memory. Its first type, which the others use, is uncached.
    Cached,
    /// Eight functions take turns to draw, so no call comes from the same place as the one before.
    Sites,
}

/// What one draw needs.
struct Object {
    layout: vk::PipelineLayout,
    /// `None` if it is bound already.
    pipeline: Option<vk::Pipeline>,
    constants: [u32; 17],
}

fn fill(block: &Buffer, start: usize, length: usize, value: u32) {
    // SAFETY: the memory stays mapped, and no work is in flight.
    let words = unsafe { &mut *block.words };
    words[start..][..length].fill(value);
}

pub fn run(frames: u32, mapped_mib: u32, variant: Variant) -> Result<()> {
    ensure!(frames > 1, "it takes two frames at least");
    let reachable = matches!(variant, Variant::Reachable | Variant::Cached);
    let gpu = Gpu::open(&Wishes::default())?;
    let usage = Usage::UNIFORM_BUFFER
        | Usage::TRANSFER_SRC
        | if reachable { Usage::SHADER_DEVICE_ADDRESS } else { Usage::empty() };
    let blocks = (0..mapped_mib / BLOCK_MIB)
        .map(|_| {
            gpu.buffer_in(if variant == Variant::Cached { 2 } else { 0 }, u64::from(BLOCK_MIB) << 20, usage)
        })
        .collect::<Result<Vec<_>>>()?;
    for block in &blocks {
        fill(block, 0, block.words.len(), 0x0101_0101);
        reachable.then(|| gpu.address(block.handle));
    }
    let stages = [pipelines::stage(Stage::VERTEX, gpu.module(&glsl::compile("vert", VERTEX)?)?)];
    let make = |index: u32| {
        let ranges =
            [vk::PushConstantRange { stage_flags: Stage::VERTEX, offset: 0, size: 68 + index % 4 * 4 }];
        let layout = gpu.layout(&vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges))?;
        let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages).layout(layout);
        Ok((layout, gpu.graphics(info, vk::PrimitiveTopology::POINT_LIST, 0)?))
    };
    let (programs, pool) = ((0..LAYOUTS).map(make).collect::<Result<Vec<_>>>()?, gpu.pool(0)?);
    let buffers = (0..COMMAND_BUFFERS)
        .map(|_| gpu.commands(pool, vk::CommandBufferLevel::PRIMARY))
        .collect::<Result<Vec<_>>>()?;

    let mut start = Instant::now();
    for (frame, submit) in (0..frames).flat_map(|frame| (0..SUBMITS).map(move |submit| (frame, submit))) {
        // The first frame pays for the memory's first contents.
        if (frame, submit) == (1, 0) {
            start = Instant::now();
        }
        let turn = (frame * SUBMITS + submit) as usize;
        if let Some(block) = blocks.get(turn % blocks.len().max(1)) {
            fill(block, turn * WRITTEN_WORDS % block.words.len(), WRITTEN_WORDS, frame);
        }
        for (index, &commands) in (submit * COMMAND_BUFFERS..).zip(&buffers) {
            record(&gpu, commands, &programs, index * DRAWS, (frame as f32 * 0.01 + 1.).sin(), variant)?;
        }
        // SAFETY: the command buffers have ended.
        unsafe { gpu.submit_and_wait(gpu.queue(0), &buffers) }?;
    }
    println!("{:.1}", start.elapsed().as_secs_f64() * 1e6 / f64::from(frames - 1));
    Ok(())
}

fn record(
    gpu: &Gpu,
    commands: vk::CommandBuffer,
    programs: &[(vk::PipelineLayout, vk::Pipeline)],
    first: u32,
    camera: f32,
    variant: Variant,
) -> Result<()> {
    gpu.begin(commands, vk::CommandBufferUsageFlags::empty())?;
    gpu.begin_rendering(commands, 0);
    for id in first..first + DRAWS {
        let element =
            |word: usize| camera * (1 + (id * 16 + word as u32).wrapping_mul(2_654_435_761) % 9973) as f32;
        let constants =
            std::array::from_fn(|word| if word < 16 { element(word).to_bits() } else { id % 300 });
        let (layout, pipeline) = programs[(id / 4 * 7 % LAYOUTS) as usize];
        let object = Object { layout, pipeline: (id % 4 == 0).then_some(pipeline), constants };
        // SAFETY: the command buffer is recording, and the constants lie in each layout's range.
        unsafe {
            match variant {
                Variant::Sites => DRAW_FUNCTIONS[id as usize % DRAW_FUNCTIONS.len()](gpu, commands, &object),
                _ => draw(gpu, commands, &object),
            }
        }
    }
    // SAFETY: the command buffer is recording, inside the pass.
    unsafe {
        gpu.device.cmd_end_rendering(commands);
        Ok(gpu.device.end_command_buffer(commands)?)
    }
}

/// # Safety
/// The command buffer is recording, and the constants lie in the layout's range.
#[inline(always)]
unsafe fn draw(gpu: &Gpu, commands: vk::CommandBuffer, object: &Object) {
    // SAFETY: the caller has made sure of both.
    unsafe {
        if let Some(pipeline) = object.pipeline {
            gpu.device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, pipeline);
        }
        gpu.device.cmd_push_constants(
            commands,
            object.layout,
            Stage::VERTEX,
            0,
            object.constants.align_to().1,
        );
        gpu.device.cmd_draw(commands, 1, 1, 0, 0);
    }
}

const DRAW_FUNCTIONS: [unsafe fn(&Gpu, vk::CommandBuffer, &Object); 8] = [
    draw_from::<0>,
    draw_from::<1>,
    draw_from::<2>,
    draw_from::<3>,
    draw_from::<4>,
    draw_from::<5>,
    draw_from::<6>,
    draw_from::<7>,
];

/// # Safety
/// As for [`draw`].
#[inline(never)]
unsafe fn draw_from<const SITE: u32>(gpu: &Gpu, commands: vk::CommandBuffer, object: &Object) {
    // SAFETY: the same holds as for this function.
    unsafe { draw(gpu, commands, object) };
    // The compiler would otherwise merge the copies, and end each with a jump that leaves no frame.
    std::hint::black_box(SITE);
}
