//! Records a trace's command buffers for one batch, up to the draw that replay stops at, if any.

mod scopes;
mod stop;

pub use stop::{Stop, Wipe};

use super::bound_buffers::{self, BoundSets};
use super::descriptor_memory::BoundBuffers;
use super::descriptors::Pushed;
use super::heap_mappings::HeapState;
use super::pipelines::Bound;
use super::pipelines::output::BoundOutput;
use super::pipelines::states::States;
use super::pushes::{self, Landmark, Pushes};
use super::{Player, Recordings};
use super::{barriers, checks, stand_ins, undo};
use crate::error::require;
use crate::plan::stand_ins::PUSH_DESCRIPTOR;
use crate::{Error, Result};
use ash::vk::{self, Handle};
use pcreplay_calls::commands as cmd;
use pcreplay_calls::{Arena, Call, Decoder, Id};
use pcreplay_formats::{BindPoint, Heap, Reader, limits};

/// The most secondaries that one batch may execute, and the most bytes of calls that they may add.
const SECONDARIES: u64 = 1 << 18;
const SECONDARY_BYTES: u64 = 1 << 30;

/// The command buffers of one batch, as they are being recorded.
pub struct Batch<'a, 'b> {
    player: &'a mut Player<'b>,
    recordings: &'a Recordings,
    /// The trace that has the pushes.
    reader: &'a Reader,
    /// Its place among the submit's draws.
    next_draw: u64,
    secondaries: u64,
    secondary_bytes: u64,
}

/// One command buffer, as it is being recorded.
struct Buffer<'a> {
    handle: vk::CommandBuffer,
    family: u32,
    depth: usize,
    pushes: Pushes<'a>,
    /// The calls that would end what has begun here, the innermost last.
    endings: Vec<Call>,
    /// For graphics and compute: whether shaders are bound, and what stands in for pushed descriptors.
    has_shaders: [bool; 2],
    pushed: [Option<Pushed>; 2],
    descriptor_buffers: BoundBuffers,
    /// The bound graphics pipeline if it has variants, the values that choose among them, and whether either has changed.
    variants: Option<Id>,
    states: States,
    needs_variant: bool,
    /// These three are followed only where single draws are asked about.
    output: BoundOutput,
    sets: [BoundSets; 2],
    heaps: HeapState,
}

impl<'a, 'b> Batch<'a, 'b> {
    pub fn new(
        player: &'a mut Player<'b>,
        recordings: &'a Recordings,
        reader: &'a Reader,
        next_draw: u64,
    ) -> Self {
        Self { player, recordings, reader, next_draw, secondaries: 0, secondary_bytes: 0 }
    }

    pub fn has_stopped(&self) -> bool {
        self.player.stop.as_ref().is_some_and(|stop| stop.is_reached)
    }

    /// Records command buffer `id`, with the pushes of the `light` recording. A primary's `depth` is 0.
    pub fn record(&mut self, id: Id, light: Option<u64>, depth: usize) -> Result<vk::CommandBuffer> {
        let recording =
            self.recordings.get(&id).ok_or(Error::Damaged("a command buffer was never recorded"))?;
        let mut level = vk::CommandBufferLevel::PRIMARY;
        if depth > 0 {
            level = vk::CommandBufferLevel::SECONDARY;
            self.secondaries += 1;
            self.secondary_bytes += recording.commands.len() as u64;
            let is_modest = self.secondaries <= SECONDARIES && self.secondary_bytes <= SECONDARY_BYTES;
            require(depth <= limits::NESTING && is_modest, "secondaries nest or repeat past the limit")?;
        }
        let mut buffer = Buffer {
            handle: self.player.device.command_buffer(level)?,
            family: recording.family,
            depth,
            pushes: Pushes::new(
                self.reader,
                light,
                &recording.blocks,
                self.player.device.plan.heaps.is_some(),
            )?,
            endings: Vec::new(),
            has_shaders: [false; 2],
            pushed: [None, None],
            descriptor_buffers: Vec::new(),
            variants: None,
            states: States::default(),
            needs_variant: false,
            output: BoundOutput::default(),
            sets: Default::default(),
            heaps: HeapState::default(),
        };
        let (mut decoder, mut bytes) = (Decoder::default(), &recording.commands[..]);
        let (first, arena) = decoder.next_call(&mut bytes, &mut self.player.objects)?;
        let Call::BeginCommandBuffer(begin) = first else {
            return Err(Error::Damaged("a recording never begins"));
        };
        require(
            depth == 0 || !arena.one(begin.p_begin_info)?.p_inheritance_info.is_null(),
            "a primary is executed",
        )?;
        self.player.follow_heaps(&mut buffer.heaps, &first, arena);
        self.player.fit_inherited_heaps(&begin, arena)?;
        self.run(&buffer, &first)?;
        while !bytes.is_empty() && !self.has_stopped() {
            let (call, arena) = decoder.next_call(&mut bytes, &mut self.player.objects)?;
            self.command(&mut buffer, call, arena)?;
        }
        if !self.has_stopped() {
            self.reach(&mut buffer, Landmark::End)?;
        }
        self.unwind(&mut buffer)?;
        // SAFETY: it is recording, and all that began in it has ended.
        unsafe { self.player.device.raw.end_command_buffer(buffer.handle) }?;
        Ok(buffer.handle)
    }

    fn run(&self, buffer: &Buffer<'_>, call: &Call) -> Result<()> {
        // SAFETY: calls come here once they have been checked, and before their decoder is used again.
        unsafe { self.player.device.run(call, buffer.handle) }
    }

    /// Issues the pushes that come before a landmark.
    fn reach(&self, buffer: &mut Buffer<'_>, landmark: Landmark) -> Result<()> {
        let Player { device, objects, memory, .. } = &*self.player;
        buffer.pushes.advance(landmark, |push| {
            if push.header.is_data() && device.plan.undoes {
                buffer.heaps.push(push.header.offset, push.data);
            }
            pushes::issue(device, objects, memory, buffer.handle, push)
        })
    }

    fn command(&mut self, buffer: &mut Buffer<'_>, mut call: Call, arena: &mut Arena) -> Result<()> {
        checks::command(&call, arena, &self.player.objects)?;
        if self.player.stop.as_ref().is_some_and(Stop::locates_buffers) {
            self.player.follow_heaps(&mut buffer.heaps, &call, arena);
            bound_buffers::follow_bind(
                &mut buffer.sets,
                &call,
                arena,
                &self.player.objects,
                &buffer.descriptor_buffers,
            );
        }
        if matches!(call, Call::CmdPushDescriptorSet(_)) {
            self.player.align_descriptors(&call, arena)?;
        }
        let plan = self.player.device.plan;
        if call.draw().is_none() {
            self.player.fill_null_descriptors(&call, arena);
            stand_ins::drop_idle_structures(&self.player.device, &call, arena);
            if plan.undoes {
                buffer.output.follow(&call, arena);
            }
            if !plan.static_states.is_empty() && buffer.states.set(&call, arena, &plan.static_states) {
                buffer.needs_variant = true;
                return stand_ins::without_state(&call).map_or(Ok(()), |rest| self.run(buffer, &rest));
            } else if plan.skips_queries && undo::is_query(&call) {
                return Ok(());
            }
            let Player { changes, objects, .. } = &mut *self.player;
            changes.iter_mut().for_each(|changes| changes.add(&call, arena, objects));
            if self.empty_query(buffer, &call)? {
                return Ok(());
            }
        }
        let targets = &mut self.player.targets;
        match &mut call {
            Call::CmdSetDepthBias2EXT(it) if !plan.has("depthBiasControl") => {
                call = stand_ins::depth_bias(&self.player.device, arena.one(it.p_depth_bias_info)?, arena);
            }
            Call::CmdDrawMultiEXT(it) => it.stride = size_of::<vk::MultiDrawInfoEXT>() as u32,
            Call::CmdDrawMultiIndexedEXT(it) => it.stride = size_of::<vk::MultiDrawIndexedInfoEXT>() as u32,
            Call::CmdBindPipeline(it) => {
                self.reach(buffer, Landmark::BindPipeline)?;
                let (point, bound) =
                    (point(it.pipeline_bind_point)?, self.player.pipelines.find(it.pipeline.as_raw()));
                buffer.has_shaders[point] = !matches!(bound, Bound::LeftOut);
                if point == 0 {
                    buffer.variants = None;
                    buffer.output.bind(self.player.pipelines.outputs.get(&it.pipeline.as_raw()).cloned());
                }
                match bound {
                    Bound::Made(pipeline) => it.pipeline = pipeline,
                    Bound::Variants(id) => {
                        (buffer.variants, buffer.needs_variant) = (Some(id), true);
                        return Ok(());
                    }
                    Bound::LeftOut => return Ok(()),
                }
            }
            Call::CmdBindShadersEXT(it) => {
                for &stage in arena.all(it.p_stages) {
                    buffer.has_shaders[usize::from(stage == vk::ShaderStageFlags::COMPUTE)] = true;
                    if stage != vk::ShaderStageFlags::COMPUTE {
                        buffer.output.bind(None);
                    }
                }
            }
            Call::CmdExecuteCommands(it) => {
                return self.execute(buffer, arena.all(it.p_command_buffers));
            }
            Call::CmdPushDescriptorSet(it) if !self.player.device.plan.has(PUSH_DESCRIPTOR) => {
                let (pushed, Player { device, objects, .. }) =
                    (&mut buffer.pushed[point(it.pipeline_bind_point)?], &mut *self.player);
                *pushed = Some(objects.descriptors.push(device, buffer.handle, it, arena, pushed.take())?);
                return Ok(());
            }
            Call::CmdBindResourceHeapEXT(it) => {
                self.player.fit_heap(Heap::Resource, arena.one_mut(it.p_bind_info)?)?
            }
            Call::CmdBindSamplerHeapEXT(it) => {
                self.player.fit_heap(Heap::Sampler, arena.one_mut(it.p_bind_info)?)?
            }
            Call::CmdBindDescriptorBuffersEXT(it) => {
                buffer.descriptor_buffers = self.player.fit_descriptor_buffers(it, arena)?
            }
            Call::CmdSetDescriptorBufferOffsetsEXT(it) => {
                self.player.fit_set_offsets(it, arena, &buffer.descriptor_buffers)?
            }
            Call::CmdCopyBuffer(_)
            | Call::CmdCopyBuffer2(_)
            | Call::CmdFillBuffer(_)
            | Call::CmdUpdateBuffer(_) => {
                require(targets.instance.is_none(), "a buffer is written inside a render pass")?;
                // SAFETY: no pass is open.
                unsafe { self.player.follow_transfer(buffer.handle, &call, arena) }?;
                if let (Call::CmdUpdateBuffer(it), true) = (call, self.player.device.plan.loads_addresses) {
                    self.player.memory.addresses.rewrite_all(arena.bytes_mut(it.p_data), it.dst_offset);
                }
            }
            // Nothing that its chain may hold is replayed.
            Call::CmdEndRendering2KHR(_) => {
                return self.command(buffer, Call::CmdEndRendering(cmd::CmdEndRendering {}), arena);
            }
            Call::CmdPipelineBarrier(it) => barriers::fit(it, arena, buffer.family, targets),
            Call::CmdPipelineBarrier2(it) => {
                barriers::fit2(*arena.one(it.p_dependency_info)?, arena, buffer.family, targets)
            }
            // A barrier inside a render pass needs a dependency that the pass was not made with.
            Call::CmdWaitEvents(_) | Call::CmdWaitEvents2(_) if targets.instance.is_some() => return Ok(()),
            Call::CmdWaitEvents(it) => {
                return self.command(buffer, Call::CmdPipelineBarrier(barriers::in_place_of(it)), arena);
            }
            Call::CmdWaitEvents2(it) => {
                for info in arena.all(it.p_dependency_infos).to_vec() {
                    barriers::fit2(info, arena, buffer.family, &mut self.player.targets);
                    self.run(
                        buffer,
                        &Call::CmdPipelineBarrier2(cmd::CmdPipelineBarrier2 { p_dependency_info: &info }),
                    )?;
                }
                return Ok(());
            }
            Call::BeginCommandBuffer(_) => return Err(Error::Damaged("a recording begins twice")),
            _ => self.scope(buffer, &call, arena)?,
        }
        match call.draw() {
            Some(draw) => self.draw(buffer, &call, arena, draw.call.bind_point() == BindPoint::Graphics),
            None => self.run(buffer, &call),
        }
    }

    fn draw(&mut self, buffer: &mut Buffer<'_>, call: &Call, arena: &Arena, is_graphics: bool) -> Result<()> {
        self.reach(buffer, Landmark::Draw)?;
        let index = self.next_draw;
        self.next_draw += 1;
        let is_skipped = self.arrive(buffer, index, is_graphics);
        let Player { targets, log, batches, .. } = &mut *self.player;
        if is_graphics {
            log.add_draw(index);
        }
        // Either mistake would crash most drivers.
        let can_run =
            buffer.has_shaders[usize::from(!is_graphics)] && targets.instance.is_some() == is_graphics;
        let is_overdrawn = targets.instance.as_ref().is_some_and(|instance| *batches < instance.last_wipe);
        if !can_run || is_overdrawn || is_skipped {
            return Ok(());
        }
        if is_graphics && let Some(id) = buffer.variants.filter(|_| std::mem::take(&mut buffer.needs_variant))
        {
            let (pipeline, pipeline_bind_point) =
                (self.player.variant(id, &buffer.states)?, vk::PipelineBindPoint::GRAPHICS);
            self.run(buffer, &Call::CmdBindPipeline(cmd::CmdBindPipeline { pipeline_bind_point, pipeline }))?;
        }
        if is_graphics {
            self.draw_graphics(buffer, index, call, arena)
        } else {
            self.run_draw(buffer, call, arena)
        }
    }

    fn run_draw(&self, buffer: &Buffer<'_>, call: &Call, arena: &Arena) -> Result<()> {
        match stand_ins::single_draws(&self.player.device, call, arena) {
            Some(draws) => draws.iter().try_for_each(|draw| self.run(buffer, draw)),
            None => self.run(buffer, call),
        }
    }

    fn execute(&mut self, buffer: &mut Buffer<'_>, ids: &[vk::CommandBuffer]) -> Result<()> {
        let mut secondaries = Vec::new();
        for id in ids {
            if !self.has_stopped() {
                self.reach(buffer, Landmark::Execute)?;
                secondaries.push(self.record(
                    id.as_raw(),
                    buffer.pushes.next_secondary(),
                    buffer.depth + 1,
                )?);
            }
        }
        if !secondaries.is_empty() {
            // SAFETY: they have just been recorded.
            unsafe { self.player.device.raw.cmd_execute_commands(buffer.handle, &secondaries) };
        }
        Ok(())
    }
}

/// 0 for graphics, and 1 for compute.
fn point(point: vk::PipelineBindPoint) -> Result<usize> {
    require(matches!(point.as_raw(), 0 | 1), "a bind point is unknown").map(|()| point.as_raw() as usize)
}
