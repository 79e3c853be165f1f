//! The mapped buffer in which shaders report what they received: one slot for each draw of a submit.

use super::stages::{self, REPORT_WORDS};
use crate::gpu::{Buffer, Gpu};
use anyhow::{Result, ensure};
use ash::vk;

const SLOTS: usize = 256;
const SLOT_BYTES: usize = 4096;

pub struct Report {
    pub set_layout: vk::DescriptorSetLayout,
    pub set: vk::DescriptorSet,
    buffer: Buffer,
    used: usize,
    /// Shaders with descriptor heaps have no set, so they all report here.
    addressed: Option<Buffer>,
}

/// A draw that has been recorded.
#[derive(Clone)]
pub struct Draw {
    pub line: usize,
    /// In bytes.
    pub slot: u32,
    /// Each stage and word that is read, and the value last pushed there.
    pub words: Vec<(usize, usize, Option<u32>)>,
    /// A bit for each word that only a mapping reads. No shader can report those.
    pub mapped: u64,
}

impl Report {
    pub fn new(gpu: &Gpu) -> Result<Self> {
        let buffer = gpu.buffer(
            (SLOTS * SLOT_BYTES) as u64,
            vk::BufferUsageFlags::STORAGE_BUFFER | vk::BufferUsageFlags::TRANSFER_DST,
        )?;
        let ty = vk::DescriptorType::STORAGE_BUFFER_DYNAMIC;
        let binding = vk::DescriptorSetLayoutBinding::default().descriptor_type(ty).descriptor_count(1);
        let (bindings, sizes) = (
            [binding.stage_flags(vk::ShaderStageFlags::ALL)],
            [vk::DescriptorPoolSize { ty, descriptor_count: 1 }],
        );
        let slot = [vk::DescriptorBufferInfo { buffer: buffer.handle, offset: 0, range: SLOT_BYTES as u64 }];
        // SAFETY: each info is valid, and uses only what was made just before.
        unsafe {
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            let layouts = [gpu.own(
                gpu.device.create_descriptor_set_layout(&info, None)?,
                ash::Device::destroy_descriptor_set_layout,
            )];
            let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
            let pool = gpu
                .own(gpu.device.create_descriptor_pool(&info, None)?, ash::Device::destroy_descriptor_pool);
            let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&layouts);
            let set = gpu.device.allocate_descriptor_sets(&info)?[0];
            let write = vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(ty).buffer_info(&slot);
            gpu.device.update_descriptor_sets(&[write], &[]);
            Ok(Self { set_layout: layouts[0], set, buffer, used: 0, addressed: None })
        }
    }

    /// Where shaders with descriptor heaps report.
    pub fn address(&mut self, gpu: &Gpu) -> Result<u64> {
        let usage = vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS | vk::BufferUsageFlags::TRANSFER_SRC;
        let buffer = self.addressed.map_or_else(|| gpu.buffer(SLOT_BYTES as u64, usage), Ok)?;
        Ok(gpu.address(self.addressed.insert(buffer).handle))
    }

    /// Copies what such a shader has just reported to its draw's slot.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass.
    pub unsafe fn collect(&self, gpu: &Gpu, commands: vk::CommandBuffer, slot: u32) {
        let (all, any) = (
            vk::PipelineStageFlags::ALL_COMMANDS,
            vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE,
        );
        let barrier = [vk::MemoryBarrier::default().src_access_mask(any).dst_access_mask(any)];
        let region = vk::BufferCopy { src_offset: 0, dst_offset: slot.into(), size: SLOT_BYTES as u64 };
        let Some(source) = self.addressed else { return };
        // SAFETY: both buffers hold the region.
        unsafe {
            gpu.device.cmd_pipeline_barrier(commands, all, all, Default::default(), &barrier, &[], &[]);
            gpu.device.cmd_copy_buffer(commands, source.handle, self.buffer.handle, &[region]);
            gpu.device.cmd_pipeline_barrier(commands, all, all, Default::default(), &barrier, &[], &[]);
        }
    }

    fn slot(&mut self, offset: u32) -> &mut [u32] {
        // SAFETY: every submit is waited for, so the device isn't writing.
        let words = unsafe { &mut *self.buffer.words };
        &mut words[offset as usize / 4..][..SLOT_BYTES / 4]
    }

    /// Clears the next slot, and returns its offset.
    pub fn take_slot(&mut self) -> Result<u32> {
        ensure!(self.used < SLOTS, "a submit has more than {SLOTS} draws");
        let offset = (self.used * SLOT_BYTES) as u32;
        self.used += 1;
        self.slot(offset).fill(0);
        Ok(offset)
    }

    pub fn free_slots(&mut self) {
        self.used = 0;
    }

    /// Prints a line of JSON for a draw that has run.
    pub fn print(&mut self, draw: &Draw) {
        let slot = self.slot(draw.slot);
        let json = |value: Option<u32>| value.map_or("null".into(), |value| value.to_string());
        let word = |&(stage, word, pushed): &(usize, usize, Option<u32>)| {
            let seen = &slot[stage * REPORT_WORDS..][..REPORT_WORDS];
            let received =
                json((seen[REPORT_WORDS - 1] == 1 && draw.mapped >> word & 1 == 0).then_some(seen[word]));
            let (name, offset, pushed) = (stages::ALL[stage].long, 4 * word, json(pushed));
            format!(r#"{{"stage":"{name}","offset":{offset},"pushed":{pushed},"received":{received}}}"#)
        };
        println!(
            r#"{{"line":{},"words":[{}]}}"#,
            draw.line,
            draw.words.iter().map(word).collect::<Vec<_>>().join(",")
        );
    }
}
