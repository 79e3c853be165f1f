//! Command buffers: their state as the scene expects it, secondaries, render passes and submits.

use super::programs::Program;
use super::report::Draw;
use super::{Line, Scene};
use crate::gpu::{Gpu, PIXEL};
use anyhow::{Context, Result};
use ash::vk::{self, Handle};
use std::collections::HashMap;

#[derive(Default)]
pub struct Recording {
    pub commands: vk::CommandBuffer,
    pub has_work: bool,
    /// Those of its secondaries too, in order.
    pub draws: Vec<Draw>,
    /// The value last pushed for each stage and word.
    pub bank: HashMap<(usize, usize), u32>,
    pub holds_push_data: bool,
    pub bound: Vec<Program>,
    pub pass: Option<Pass>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    Dynamic,
    Object { multiview: bool },
}

impl Recording {
    pub fn begin(gpu: &Gpu, commands: vk::CommandBuffer) -> Result<Self> {
        gpu.begin(commands, vk::CommandBufferUsageFlags::SIMULTANEOUS_USE)?;
        Ok(Self { commands, ..Self::default() })
    }

    /// Follows a command of descriptor heaps, or one of descriptor sets. Each empties the bank of the other's values.
    pub fn hold(&mut self, is_push_data: bool) {
        if std::mem::replace(&mut self.holds_push_data, is_push_data) != is_push_data {
            self.bank.clear();
        }
    }

    pub fn remember(&mut self, stages: impl Iterator<Item = usize>, offset: u32, words: &[u32]) {
        for stage in stages {
            self.bank.extend((offset as usize / 4..).zip(words).map(|(word, &value)| ((stage, word), value)));
        }
    }

    fn forget(&mut self) {
        self.bank.clear();
        self.bound.clear();
    }
}

impl Scene {
    pub fn begin_secondary(&mut self) -> Result<()> {
        let secondary =
            Recording::begin(&self.gpu, self.gpu.commands(self.pool, vk::CommandBufferLevel::SECONDARY)?)?;
        self.outer.push(std::mem::replace(&mut self.current, secondary));
        Ok(())
    }

    pub fn execute(&mut self, line: &Line<'_>) -> Result<()> {
        let secondary =
            std::mem::replace(&mut self.current, self.outer.pop().context("no secondary is open")?);
        let times = line.number_option("times", 1)? as usize;
        // SAFETY: both are recording, outside a render pass.
        unsafe {
            self.gpu.device.end_command_buffer(secondary.commands)?;
            self.gpu.device.cmd_execute_commands(self.current.commands, &vec![secondary.commands; times]);
        }
        self.current
            .draws
            .extend(secondary.draws.iter().cycle().take(times * secondary.draws.len()).cloned());
        self.current.has_work = true;
        self.current.forget();
        Ok(())
    }

    pub fn pass(&mut self, line: &mut Line<'_>) -> Result<()> {
        let (device, commands, inline) =
            (&self.gpu.device, self.current.commands, vk::SubpassContents::INLINE);
        match (line.verb, line.rest().first()) {
            ("begin-pass", None) => {
                self.gpu.begin_rendering(commands, line.number_option("views", 0)?);
                self.current.pass = Some(Pass::Dynamic);
            }
            ("begin-pass", Some(name)) => {
                let (pass, framebuffer, views) = self.find_pass(name)?;
                let info = vk::RenderPassBeginInfo::default()
                    .render_pass(pass)
                    .framebuffer(framebuffer)
                    .render_area(PIXEL);
                // SAFETY: the scene is outside a render pass.
                unsafe { device.cmd_begin_render_pass(commands, &info, inline) };
                self.current.pass = Some(Pass::Object { multiview: views != 0 });
            }
            // SAFETY: the scene is in a first subpass.
            ("next-subpass", _) => unsafe { device.cmd_next_subpass(commands, inline) },
            // SAFETY: each ends the kind of pass that is open.
            _ => unsafe {
                match self.current.pass.take().context("no pass is open")? {
                    Pass::Dynamic => device.cmd_end_rendering(commands),
                    Pass::Object { .. } => device.cmd_end_render_pass(commands),
                }
            },
        }
        if self.current.pass == Some(Pass::Object { multiview: true }) {
            self.current.forget();
        }
        Ok(())
    }

    pub fn submit(&mut self, line: &Line<'_>) -> Result<()> {
        let (device, commands) = (&self.gpu.device, [self.current.commands]);
        let to_host = vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
            .dst_access_mask(vk::AccessFlags::HOST_READ);
        let (all, host) = (vk::PipelineStageFlags::ALL_COMMANDS, vk::PipelineStageFlags::HOST);
        // SAFETY: it is recording, outside a render pass.
        unsafe {
            device.cmd_pipeline_barrier(commands[0], all, host, Default::default(), &[to_host], &[], &[]);
            device.end_command_buffer(commands[0])?;
        }
        for _ in 0..line.number_option("times", 1)? {
            self.submit_ended(line)?;
        }
        self.report.free_slots();
        self.current = Recording::begin(&self.gpu, commands[0])?;
        Ok(())
    }

    fn submit_ended(&mut self, line: &Line<'_>) -> Result<()> {
        let (device, commands) = (&self.gpu.device, [self.current.commands]);
        let infos = [vk::CommandBufferSubmitInfo::default().command_buffer(commands[0])];
        // A driver follows the fence's handle, and dies inside the call.
        let fence = vk::Fence::from_raw(if line.has("crash") { 8 } else { 0 });
        // SAFETY: the command buffer has ended. A crash is the scene's wish.
        unsafe {
            if line.has("2") {
                device.queue_submit2(
                    self.queue,
                    &[vk::SubmitInfo2::default().command_buffer_infos(&infos)],
                    fence,
                )?;
            } else {
                device.queue_submit(
                    self.queue,
                    &[vk::SubmitInfo::default().command_buffers(&commands)],
                    fence,
                )?;
            }
            device.queue_wait_idle(self.queue)?;
        }
        self.current.draws.iter().for_each(|draw| self.report.print(draw));
        if let Some(name) = line.option("then-destroy") {
            self.gpu.destroy(self.find(name)?.handle().1);
        }
        Ok(())
    }

    /// `end`, `reset` or `begin`, with no submit.
    pub fn restart(&mut self, line: &Line<'_>) -> Result<()> {
        let (device, commands) = (&self.gpu.device, self.current.commands);
        // SAFETY: nothing is executing.
        unsafe {
            match line.verb {
                "end" => device.end_command_buffer(commands)?,
                "reset" if line.has("pool") => {
                    device.reset_command_pool(self.pool, vk::CommandPoolResetFlags::empty())?
                }
                "reset" => device.reset_command_buffer(commands, vk::CommandBufferResetFlags::empty())?,
                _ => self.current = Recording::begin(&self.gpu, commands)?,
            }
        }
        Ok(())
    }

    /// Goes on with a new pool and command buffer, for that family's queue.
    pub fn switch_queue(&mut self, line: &mut Line<'_>) -> Result<()> {
        let family = line.value()?;
        self.gpu.destroy(self.pool.as_raw());
        (self.pool, self.queue) = (self.gpu.pool(family)?, self.gpu.queue(family));
        self.current =
            Recording::begin(&self.gpu, self.gpu.commands(self.pool, vk::CommandBufferLevel::PRIMARY)?)?;
        Ok(())
    }
}
