//! Finds out, by running a compute shader, which words of a 128-byte block change its output.

use crate::gpu::{Gpu, Wishes};
use crate::pipelines::stage;
use anyhow::Result;
use ash::vk::{self, ShaderStageFlags as Stages};

const WORDS: usize = 32;
/// Room for one run's output. It is a multiple of any device's alignment.
const OUTPUT_BYTES: u64 = 256;
/// Each word in turn has these added to it.
const CHANGES: [f32; 3] = [1.0, -2.25, 18.0];
const RUNS: usize = 1 + WORDS * CHANGES.len();

/// Prints, for each file of SPIR-V, the offsets of the words that were seen to matter.
pub fn run(files: &[&str]) -> Result<()> {
    let gpu =
        Gpu::open(&Wishes { extensions: Some(vec![c"VK_KHR_push_descriptor".into()]), ..Wishes::default() })?;
    let (device, ty, point) =
        (&gpu.device, vk::DescriptorType::STORAGE_BUFFER, vk::PipelineBindPoint::COMPUTE);
    let bindings = [vk::DescriptorSetLayoutBinding::default()
        .descriptor_type(ty)
        .descriptor_count(1)
        .stage_flags(Stages::COMPUTE)];
    let info = vk::DescriptorSetLayoutCreateInfo::default()
        .flags(vk::DescriptorSetLayoutCreateFlags::PUSH_DESCRIPTOR_KHR);
    // SAFETY: the extension for the flag is on.
    let set = unsafe { device.create_descriptor_set_layout(&info.bindings(&bindings), None) }?;
    let sets = [gpu.own(set, ash::Device::destroy_descriptor_set_layout)];
    let ranges = [vk::PushConstantRange { stage_flags: Stages::COMPUTE, offset: 0, size: 4 * WORDS as u32 }];
    let layout = gpu
        .layout(&vk::PipelineLayoutCreateInfo::default().set_layouts(&sets).push_constant_ranges(&ranges))?;
    let outputs = gpu.buffer(OUTPUT_BYTES * RUNS as u64, vk::BufferUsageFlags::STORAGE_BUFFER)?;
    let commands = gpu.commands(gpu.pool(0)?, vk::CommandBufferLevel::PRIMARY)?;
    let pusher = ash::khr::push_descriptor::Device::new(&gpu.instance, device);
    for file in files {
        let module = gpu.module(&ash::util::read_spv(&mut std::fs::File::open(file)?)?)?;
        let pipeline = gpu.compute(
            vk::ComputePipelineCreateInfo::default().stage(stage(Stages::COMPUTE, module)).layout(layout),
        )?;
        gpu.begin(commands, vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT)?;
        // SAFETY: each dispatch has its pipeline, words and buffer. The host touches the buffer only while the device is idle.
        let words = unsafe {
            (*outputs.words).fill(0);
            device.cmd_bind_pipeline(commands, point, pipeline);
            for run in 0..RUNS {
                let mut block: [f32; WORDS] = std::array::from_fn(|word| (word * 7 % 11) as f32 * 0.5 + 0.25);
                if let Some(change) = run.checked_sub(1) {
                    block[change / CHANGES.len()] += CHANGES[change % CHANGES.len()];
                }
                let output = [vk::DescriptorBufferInfo {
                    buffer: outputs.handle,
                    offset: OUTPUT_BYTES * run as u64,
                    range: OUTPUT_BYTES,
                }];
                let write = vk::WriteDescriptorSet::default().descriptor_type(ty).buffer_info(&output);
                pusher.cmd_push_descriptor_set(commands, point, layout, 0, &[write]);
                device.cmd_push_constants(
                    commands,
                    layout,
                    Stages::COMPUTE,
                    0,
                    block.map(f32::to_ne_bytes).as_flattened(),
                );
                device.cmd_dispatch(commands, 1, 1, 1);
            }
            device.end_command_buffer(commands)?;
            gpu.submit_and_wait(gpu.queue(0), &[commands])?;
            &*outputs.words
        };
        let (first, rest) = words.split_at(OUTPUT_BYTES as usize / 4);
        let by_word = rest.chunks(first.len() * CHANGES.len()).enumerate();
        let changed = by_word.filter(|(_, runs)| runs.chunks(first.len()).any(|output| output != first));
        println!("{:?}", changed.map(|(word, _)| 4 * word).collect::<Vec<_>>());
    }
    Ok(())
}
