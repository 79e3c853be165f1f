//! Plays the steps of one of a trace's devices.

mod addresses;
mod barriers;
mod bound_buffers;
mod checks;
pub mod command_buffers;
pub mod coverage;
mod create;
mod descriptor_memory;
mod descriptors;
mod device;
pub mod draw_log;
mod heap_mappings;
mod host_copies;
mod image;
mod layouts;
mod memory;
mod null_descriptors;
mod objects;
mod own_buffer;
mod pipelines;
mod pushes;
pub mod readback;
mod scratch;
mod shifted;
mod specialization;
mod stand_ins;
mod targets;
mod undo;

use crate::error::require;
use crate::plan::Plan;
use crate::stream::Step;
use crate::stream::schedule::Work;
use crate::{Error, Picture, Replay, Result};
use ash::vk::{self, Handle};
use bytes::Bytes;
use command_buffers::{Batch, Stop};
use descriptor_memory::DescriptorMemory;
use device::{Device, Running};
use draw_log::DrawLog;
use foldhash::HashMap;
use layouts::Retired;
use memory::Memory;
use null_descriptors::NullDescriptors;
use objects::{Buffer, Object, Objects, View};
use own_buffer::OwnBuffer;
use pcreplay_calls::{Binding, Decoder, Id, Record};
use pcreplay_formats::Reader;
use pipelines::Pipelines;
use shifted::Shifted;
use std::mem::{ManuallyDrop, take};
use std::ops::Range;
use targets::{Target, Targets};
use undo::{Changes, Copies};

/// A command buffer's calls, and the copy of its light recording.
#[derive(Default)]
pub struct Recording {
    pub commands: Vec<u8>,
    pub blocks: Vec<Bytes>,
    /// The recorded queue family of its pool.
    pub family: u32,
    /// How many objects had been created when it ended.
    pub age: u64,
}

pub type Recordings = HashMap<Id, Recording>;

pub struct Player<'a> {
    pub objects: Objects<'a>,
    pub memory: ManuallyDrop<Memory>,
    pub device: Device<'a>,
    pub descriptor_memory: DescriptorMemory,
    pub targets: Targets,
    pub shifted: Vec<Shifted>,
    pub pipelines: Pipelines,
    pub address_table: Option<OwnBuffer>,
    pub null_descriptors: Option<NullDescriptors>,
    pub stop: Option<Stop>,
    /// Only where a batch may have to be undone.
    pub changes: Option<Changes>,
    pub copies: Copies,
    /// These four stay empty unless single draws are asked about.
    pub log: DrawLog,
    pub sets: bound_buffers::Sets,
    /// By a pipeline's id or a shader object's handle.
    pub mappings: HashMap<(vk::ObjectType, u64), Vec<heap_mappings::StageMappings>>,
    pub query_pools: Vec<vk::QueryPool>,
    /// How many batches have begun.
    pub batches: u64,
    recordings: Recordings,
    /// The recording whose pieces are arriving.
    arriving: Recording,
    decoder: Decoder,
    retired: Retired,
}

impl<'a> Player<'a> {
    pub fn new(replay: &'a Replay<'a>, plan: &'a Plan) -> Result<Self> {
        let device = Device::new(replay, plan)?;
        let memory = ManuallyDrop::new(Memory::new(&device)?);
        let (descriptor_memory, targets, recordings, arriving, decoder, retired) = Default::default();
        let (objects, shifted) = (Objects::new(&plan.adapter), Vec::new());
        let mut player = Self {
            objects,
            memory,
            device,
            descriptor_memory,
            retired,
            targets,
            shifted,
            pipelines: Pipelines::default(),
            address_table: None,
            null_descriptors: None,
            stop: None,
            changes: plan.undoes.then(Changes::default),
            copies: Copies::default(),
            log: DrawLog::default(),
            sets: HashMap::default(),
            mappings: HashMap::default(),
            query_pools: Vec::new(),
            batches: 0,
            recordings,
            arriving,
            decoder,
        };
        player.make_address_table()?;
        if plan.fills_null_descriptors {
            player.null_descriptors =
                Some(NullDescriptors::new(&player.device, &mut player.memory.allocator)?);
        }
        Ok(player)
    }

    pub fn play(&mut self, step: &Step<'_>) -> Result<()> {
        let record = match step {
            Step::Record(record) => record,
            Step::Run(work) => return self.run(work),
            &Step::Module { module, spirv } => return self.create_module(module, spirv),
            Step::Present { .. } => return Ok(()),
        };
        match *record {
            Record::Call(bytes) => {
                let mut decoder = take(&mut self.decoder);
                self.call(&mut decoder, bytes.0)?;
                self.decoder = decoder;
            }
            Record::Commands(piece) => self.arriving.commands.extend_from_slice(piece.0),
            Record::Block(block) => self.arriving.blocks.push(Bytes::copy_from_slice(block.0)),
            Record::Recorded { buffer, family } => {
                drop(self.recordings.insert(
                    buffer,
                    Recording { family, age: self.objects.created, ..take(&mut self.arriving) },
                ))
            }
            Record::FreeCommandBuffer(buffer) => drop(self.recordings.remove(&buffer)),
            Record::Layout { layout, light } => {
                let layout = self.objects.get(layout)?;
                self.objects.light_layouts.insert(light, layout);
            }
            Record::Allocate { memory, size, host_visible } => {
                self.memory.add(&self.device, memory, size, host_visible)?
            }
            Record::Free(memory) => self.memory.release(memory),
            Record::Bind(binding) => self.bind(&binding)?,
            Record::Address { buffer, address } => self.address(buffer, address)?,
            Record::Write { memory, offset, bytes } => {
                self.memory.write(memory, offset, bytes.0)?;
                self.descriptor_memory.host_write(memory, offset, bytes.0);
            }
            Record::SetLayout { layout, size, ref offsets } => self.descriptor_memory.locate_bindings(
                &self.device,
                self.objects.get(layout)?,
                size,
                offsets,
            )?,
            Record::WriteImage(write, bytes) => host_copies::write(self, &write, bytes.0)?,
            _ => {}
        }
        Ok(())
    }

    fn bind(&mut self, binding: &Binding) -> Result<()> {
        let Object { kind, handle, .. } = self.objects.bind(binding.resource)?;
        if kind == vk::ObjectType::IMAGE {
            let image = vk::Image::from_raw(handle);
            return self.memory.bind_image(&self.device, binding, image, self.objects.image(image)?);
        }
        let buffer = vk::Buffer::from_raw(handle);
        let facts = *self.objects.buffers.get(&buffer).ok_or(Error::Damaged("memory is bound to nothing"))?;
        self.memory.bind_buffer(&self.device, binding, buffer, &facts)?;
        self.descriptor_memory.add_buffer(facts, binding, &self.memory);
        Ok(())
    }

    fn address(&mut self, id: Id, recorded: u64) -> Result<()> {
        let buffer = self.objects.get(id)?;
        let Buffer { size, usage, .. } = self.objects.buffers.get(&buffer).copied().unwrap_or_default();
        require(
            usage.contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS),
            "a buffer can't have an address",
        )?;
        // SAFETY: the buffer has memory, and that usage.
        let now = unsafe { self.device.address_of(buffer) };
        self.memory.addresses.add(id, size, recorded, now);
        Ok(())
    }

    fn run(&mut self, work: &Work) -> Result<()> {
        self.drop_copies();
        let buffers = self.record_batch(
            work,
            self.device.replay.reader,
            work.light.as_deref().filter(|_| !self.device.ignores_edits),
        )?;
        self.submit_batch(&buffers)
    }

    /// Which of its submit's draws the next batch has.
    pub fn draws_of_next_batch(&self) -> Range<u64> {
        self.device.plan.draws_of_batches.get(self.batches as usize).cloned().unwrap_or_default()
    }

    /// `light` tells where in `reader` the pushes of each command buffer are.
    fn record_batch(
        &mut self,
        work: &Work,
        reader: &Reader,
        light: Option<&[u64]>,
    ) -> Result<Vec<vk::CommandBuffer>> {
        let first_draw = self.draws_of_next_batch().start;
        self.batches += 1;
        self.log.begin_batch(work.frame, self.batches, work.number);
        self.make_pipelines()?;
        self.update_address_table();
        self.changes.iter_mut().for_each(Changes::begin_batch);
        self.device.running.set(Running { submit: work.number, frame: work.frame });
        let (recordings, mut buffers) = (take(&mut self.recordings), Vec::new());
        self.descriptor_memory.begin_batch(&self.device);
        let known_copies = self.shifted.len();
        let mut batch = Batch::new(self, &recordings, reader, first_draw);
        for (index, &id) in work.batch.buffers.iter().enumerate() {
            if !batch.has_stopped() {
                buffers.push(batch.record(id, light.and_then(|light| light.get(index).copied()), 0)?);
            }
        }
        self.recordings = recordings;
        self.descriptor_memory.end_batch(&self.device);
        if self.stop.as_ref().is_some_and(|stop| stop.search.is_some()) {
            buffers.insert(0, coverage::reset(&self.device, &self.query_pools)?);
        }
        // Pushed descriptors can ask for a copy inside a pass, too late for that pass to fill it.
        if let new @ [_, ..] = &self.shifted[known_copies..] {
            // SAFETY: the command buffer has just begun.
            buffers.insert(
                0,
                self.device.record(|commands| unsafe { shifted::fill(&self.device, commands, new) })?,
            );
        }
        Ok(buffers)
    }

    fn submit_batch(&mut self, buffers: &[vk::CommandBuffer]) -> Result<()> {
        if !buffers.is_empty() {
            self.device.submit(buffers)?;
        }
        self.objects.descriptors.end_batch(&self.device.raw);
        Ok(())
    }

    /// The picture of a frame that has just ended: the image that it presented, or else its last colour target.
    pub fn frame_picture(&mut self, frame: u64, presented: Option<Id>) -> Result<Option<Picture>> {
        let target = presented.map(|id| self.presented(id)).transpose()?.or(self.targets.last);
        target.map(|target| Ok(Picture { frame, ..readback::picture(self, target)? })).transpose()
    }

    pub fn presented(&self, id: Id) -> Result<Target> {
        let image = self.objects.get(id)?;
        let view = View { image, format: self.objects.image(image)?.format, level: 0, layer: 0, layers: 1 };
        Ok(Target { view, layout: vk::ImageLayout::GENERAL })
    }
}

impl Drop for Player<'_> {
    fn drop(&mut self) {
        if !self.device.is_hung.get() {
            self.drop_shifted(|_| true);
            self.drop_copies();
            self.pipelines.destroy_all(&self.device);
            let (device, allocator) = (&self.device, &mut self.memory.allocator);
            self.address_table.take().into_iter().for_each(|table| table.destroy(device, allocator));
            self.null_descriptors.take().into_iter().for_each(|all| all.destroy(device, allocator));
            self.descriptor_memory.remove_buffers(&self.device, &mut self.memory.allocator, |_| true);
            self.objects.destroy_all(self.device.replay.vulkan.instance(), &self.device.raw);
            // SAFETY: it is not used again, and the device outlives it.
            unsafe { ManuallyDrop::drop(&mut self.memory) };
        }
    }
}
