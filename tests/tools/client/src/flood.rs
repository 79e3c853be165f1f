//! What a draw-heavy game does: for each draw a changing matrix and a colour, and a new pipeline every 16 draws.
//!
//! It prints the wall nanoseconds per draw. With `KILL_AFTER=N` it dies by SIGKILL once N submits have completed.

use crate::gpu::{Gpu, Wishes};
use crate::{glsl, pipelines};
use anyhow::{Context, Result, ensure};
use ash::vk::{self, ShaderStageFlags as Stage};
use std::time::Instant;

const VERTEX: &str = "#version 450
layout(push_constant) uniform Object { mat4 model; };
void main() { gl_Position = model * vec4(0, 0, 0, 1); gl_PointSize = 1; }";

const FRAGMENT: &str = "#version 450
layout(push_constant) uniform Material { layout(offset = 64) vec4 colour; };
void main() { if (colour.r + colour.g + colour.b < colour.a) discard; }";

/// The point size that is patched, so that each pipeline has a shader of its own.
const MARK: f32 = 1.125;

struct Workload<'a> {
    gpu: &'a Gpu,
    layout: vk::PipelineLayout,
    pipelines: Vec<vk::Pipeline>,
    /// How many pipelines each frame moves on by, so that a run uses them all.
    stride: usize,
    draws_per_thread: u32,
}

/// With `distinct`, that many pipelines each have their own SPIR-V. Without it, four share theirs.
pub fn run(frames: u32, draws: u32, threads: u32, distinct: Option<u32>) -> Result<()> {
    ensure!(threads > 0 && distinct != Some(0), "it takes a thread and a pipeline at least");
    let kill_after: Option<u32> = std::env::var("KILL_AFTER").ok().map(|text| text.parse()).transpose()?;
    let gpu = Gpu::open(&Wishes::default())?;
    let range = |stage_flags, offset, size| vk::PushConstantRange { stage_flags, offset, size };
    let ranges = [range(Stage::VERTEX, 0, 64), range(Stage::FRAGMENT, 64, 16)];
    let layout = gpu.layout(&vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges))?;
    let draws_per_thread = draws / threads;
    let work = Workload {
        gpu: &gpu,
        layout,
        pipelines: make_pipelines(&gpu, layout, distinct)?,
        stride: distinct.map_or(0, |_| draws_per_thread.div_ceil(16) as usize),
        draws_per_thread,
    };
    let buffer = |_| gpu.commands(gpu.pool(0)?, vk::CommandBufferLevel::PRIMARY);
    let (buffers, queue) = ((0..threads).map(buffer).collect::<Result<Vec<_>>>()?, gpu.queue(0));

    let start = Instant::now();
    for frame in 0..frames {
        if kill_after == Some(frame) {
            crate::os::kill_self();
        }
        std::thread::scope(|scope| {
            let (work, buffers) = (&work, &buffers);
            let spawn = |thread| scope.spawn(move || work.record(buffers[thread as usize], frame, thread));
            let workers: Vec<_> = (1..threads).map(spawn).collect();
            work.record(buffers[0], frame, 0)?;
            workers.into_iter().try_for_each(|worker| worker.join().ok().context("a thread panicked")?)
        })?;
        // SAFETY: the threads have ended their command buffers.
        unsafe { gpu.submit_and_wait(queue, &buffers) }?;
    }
    drop(gpu);
    let total = f64::from(frames) * f64::from(draws_per_thread * threads);
    println!("{:.1}", start.elapsed().as_nanos() as f64 / total);
    Ok(())
}

fn make_pipelines(gpu: &Gpu, layout: vk::PipelineLayout, distinct: Option<u32>) -> Result<Vec<vk::Pipeline>> {
    let fragment = gpu.module(&glsl::compile("frag", FRAGMENT)?)?;
    let modules = match distinct {
        None => vec![gpu.module(&glsl::compile("vert", VERTEX)?)?; 4],
        Some(count) => {
            let mut code = glsl::compile("vert", &VERTEX.replace("Size = 1", &format!("Size = {MARK}")))?;
            let mark =
                code.iter().position(|&word| word == MARK.to_bits()).context("the point size is gone")?;
            let variant = |_| {
                code[mark] += 1;
                gpu.module(&code)
            };
            (0..count).map(variant).collect::<Result<_>>()?
        }
    };
    let pipeline = |vertex| {
        let stages = [pipelines::stage(Stage::VERTEX, vertex), pipelines::stage(Stage::FRAGMENT, fragment)];
        let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages).layout(layout);
        gpu.graphics(info, vk::PrimitiveTopology::POINT_LIST, 0)
    };
    modules.into_iter().map(pipeline).collect()
}

impl Workload<'_> {
    fn record(&self, commands: vk::CommandBuffer, frame: u32, thread: u32) -> Result<()> {
        let (device, (s, c)) = (&self.gpu.device, (frame as f32 * 0.01).sin_cos());
        self.gpu.begin(commands, vk::CommandBufferUsageFlags::empty())?;
        self.gpu.begin_rendering(commands, 0);
        for index in 0..self.draws_per_thread {
            let id = thread * self.draws_per_thread + index;
            let hash = id.wrapping_mul(2_654_435_761);
            let (x, y, z) = ((hash >> 8 & 4095) as f32 * 0.37, (id % 7) as f32, (hash >> 20) as f32 * 0.37);
            let matrix = [c, 0., -s, 0., 0., 1., 0., 0., s, 0., c, 0., c * x + s * z, y, c * z - s * x, 1.];
            let colour = [(id % 5) as f32 * 0.2, (id % 3) as f32 * 0.3, 0.5, 1.0];
            // SAFETY: this thread alone records `commands`, and the pushes fill the layout's ranges.
            unsafe {
                if index % 16 == 0 {
                    let place = (frame as usize * self.stride + index as usize / 16) % self.pipelines.len();
                    device.cmd_bind_pipeline(
                        commands,
                        vk::PipelineBindPoint::GRAPHICS,
                        self.pipelines[place],
                    );
                }
                device.cmd_push_constants(commands, self.layout, Stage::VERTEX, 0, matrix.align_to().1);
                device.cmd_push_constants(commands, self.layout, Stage::FRAGMENT, 64, colour.align_to().1);
                device.cmd_draw(commands, 1, 1, 0, 0);
            }
        }
        // SAFETY: this thread alone records `commands`.
        unsafe {
            device.cmd_end_rendering(commands);
            Ok(device.end_command_buffer(commands)?)
        }
    }
}
