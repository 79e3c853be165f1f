//! Records and submits a batch's commands for one window, in the trace's own order and structure.
//!
//! A *window* is a part of the trace's bank that fits in the device's. Most layouts need only one.

use crate::batch::{Batch, Pixels, Slot, Storage};
use crate::device::Device;
use crate::pages::{PIXELS, SIDE};
use crate::probes::{Probes, Reading, Style};
use crate::{Result, Skip};
use ash::vk::{self, Handle};
use pcreplay_analysis::{DrawStep, Span, Step, Walker, What};
use pcreplay_formats::{BindPoint, Command, Push, Stage, Submit};
use std::rc::Rc;

/// Where a command buffer stands with the probes' render pass.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Outside,
    Inside(vk::Framebuffer, vk::SubpassContents),
    /// A secondary that lies wholly inside its primary's pass.
    Continued,
    /// A secondary that lies wholly outside any.
    Barred,
}

struct Open {
    commands: vk::CommandBuffer,
    pass: Pass,
    /// The pipelines that are bound, by bind point.
    bound: [vk::Pipeline; 3],
}

pub struct WindowPass<'a, 'b> {
    device: &'a Device<'a>,
    probes: &'b mut Probes<'a>,
    batch: &'b mut Batch<'a>,
    window: u32,
    /// The most windows that a draw has needed.
    pub windows: u32,
    submit: Option<Submit>,
    open: Option<Open>,
    /// The primary around a secondary that is open.
    outer: Option<Open>,
    /// The number after each of the trace's recordings that is executing.
    ends: Vec<u64>,
}

impl<'a, 'b> WindowPass<'a, 'b> {
    pub fn new(probes: &'b mut Probes<'a>, batch: &'b mut Batch<'a>) -> Self {
        let window = batch.slots.len() as u32;
        batch.slots.push(Vec::new());
        let (submit, open, outer, ends) = Default::default();
        Self { device: batch.device, probes, batch, window, windows: 1, submit, open, outer, ends }
    }

    /// Goes up to `end`, or in the first window until the batch is full. Returns the number where it stopped.
    pub fn run(&mut self, walker: &mut Walker, end: u64) -> Result<u64> {
        let mut submit_end = 0;
        loop {
            let next = walker.next_number();
            if next >= submit_end {
                self.end_submit()?;
                if next >= end || (self.window == 0 && self.batch.is_full()) {
                    return Ok(next);
                }
            }
            let Some(step) = walker.step()?.filter(|step| step.number < end) else {
                return self.end_submit().map(|()| end);
            };
            // Damage can leave a recording without its end.
            while self.ends.last().is_some_and(|&end| step.number >= end) {
                self.end_recording()?;
            }
            match step.what {
                What::Command(command) => self.command(&step, command)?,
                What::Submit(submit) => {
                    self.end_submit()?;
                    (self.submit, submit_end) =
                        (Some(submit.clone()), step.number + submit.totals().commands);
                }
                What::Begin { totals, depth, .. } => {
                    let end = step.number + totals.commands;
                    let fit =
                        if depth == 0 { None } else { fit_as_secondary(self.device, walker.clone(), end)? };
                    self.begin_recording(end, fit)?;
                }
                _ => {}
            }
        }
    }

    fn end_submit(&mut self) -> Result<()> {
        while !self.ends.is_empty() {
            self.end_recording()?;
        }
        self.submit.take().map_or(Ok(()), |submit| self.batch.submit(&submit))
    }

    fn begin(&mut self, level: vk::CommandBufferLevel, pass: Pass) -> Result<()> {
        let commands = self.batch.begin(level, pass == Pass::Continued)?;
        self.open = Some(Open { commands, pass, bound: Default::default() });
        Ok(())
    }

    /// `fit` has the pixels that it needs, if it can be a secondary.
    fn begin_recording(&mut self, end: u64, fit: Option<u32>) -> Result<()> {
        self.ends.push(end);
        let Some(pixels) = fit else {
            self.close()?;
            return self.begin(vk::CommandBufferLevel::PRIMARY, Pass::Outside);
        };
        let pass = if pixels == 0 {
            Pass::Outside
        } else {
            Pass::Inside(self.batch.room_for_pixels(pixels)?, vk::SubpassContents::SECONDARY_COMMAND_BUFFERS)
        };
        self.enter(pass);
        self.outer = self.open.take();
        self.begin(
            vk::CommandBufferLevel::SECONDARY,
            if pixels == 0 { Pass::Barred } else { Pass::Continued },
        )
    }

    fn end_recording(&mut self) -> Result<()> {
        self.ends.pop();
        self.close()?;
        // What comes after a secondary that ran as a primary goes on in a new one, with no state either way.
        if self.open.is_none() && !self.ends.is_empty() {
            self.begin(vk::CommandBufferLevel::PRIMARY, Pass::Outside)
        } else {
            Ok(())
        }
    }

    /// Ends the open command buffer, and executes it or makes it ready to submit.
    fn close(&mut self) -> Result<()> {
        self.enter(Pass::Outside);
        let Some(open) = self.open.take() else { return Ok(()) };
        // SAFETY: it is recording, and has begun no pass that it hasn't ended.
        unsafe { self.device.raw.end_command_buffer(open.commands) }?;
        match self.outer.take() {
            Some(outer) => {
                // SAFETY: `begin_recording` put the primary inside or outside the pass, as the secondary needs.
                unsafe { self.device.raw.cmd_execute_commands(outer.commands, &[open.commands]) };
                self.open = Some(Open { bound: Default::default(), ..outer });
            }
            None => self.batch.ready.push(open.commands),
        }
        Ok(())
    }

    /// Ends and begins render passes as needed. Push constants outlast both.
    fn enter(&mut self, pass: Pass) {
        let Some(open) =
            self.open.as_mut().filter(|open| ![pass, Pass::Continued, Pass::Barred].contains(&open.pass))
        else {
            return;
        };
        if std::mem::replace(&mut open.pass, pass) != Pass::Outside {
            // SAFETY: it is a primary, inside the pass.
            unsafe { self.device.raw.cmd_end_render_pass(open.commands) };
        }
        if let Pass::Inside(framebuffer, contents) = pass {
            let info = vk::RenderPassBeginInfo::default()
                .render_pass(self.batch.targets.pass)
                .framebuffer(framebuffer);
            let area = vk::Extent2D { width: SIDE, height: SIDE }.into();
            // SAFETY: it is a primary, outside any pass, and the page is cleared before it runs.
            unsafe {
                self.device.raw.cmd_begin_render_pass(open.commands, &info.render_area(area), contents)
            };
        }
    }

    fn enter_inline(&mut self, pixels: u32) -> Result<()> {
        let framebuffer = self.batch.room_for_pixels(pixels)?;
        self.enter(Pass::Inside(framebuffer, vk::SubpassContents::INLINE));
        Ok(())
    }

    /// A pass that holds secondaries takes no other command.
    fn commands(&mut self) -> Option<&mut Open> {
        if matches!(self.open.as_ref()?.pass, Pass::Inside(_, vk::SubpassContents::SECONDARY_COMMAND_BUFFERS))
        {
            self.enter(Pass::Outside);
        }
        self.open.as_mut()
    }

    fn command(&mut self, step: &Step<'_>, command: Command<'_>) -> Result<()> {
        if let Some(draw) = step.draw() {
            let slot = self.draw(&draw)?;
            self.batch.slots[self.window as usize].push(slot);
            return Ok(());
        }
        match command {
            Command::Push(push) if step.is_clean() => self.push(step, &push)?,
            Command::BindPipeline { point, .. } => {
                if let Some(program) = step.machine.program(point, step.catalog())
                    && let Ok(reading) =
                        self.probes.reading(&program, step.machine.device().id, self.window)?
                {
                    self.bind(&reading, true);
                }
            }
            Command::BeginPass(_) if self.outer.is_none() => self.enter_inline(0)?,
            Command::EndPass => self.enter(Pass::Outside),
            _ => {}
        }
        Ok(())
    }

    fn push(&mut self, step: &Step<'_>, push: &Push<'_>) -> Result<()> {
        let Some(class) = step.catalog().class(push.header.layout) else { return Ok(()) };
        let (window, stages) =
            (self.probes.window(class, self.window), self.probes.flags(push.header.stages));
        let span =
            Span::sized(push.header.offset, push.header.size.min(push.data.len() as u32) & !3).within(window);
        let layout = self.probes.layout(class, step.machine.device().id, self.window)?;
        let device = self.device;
        if let (Some(layout), Some(open), false) =
            (layout, self.commands(), span.is_empty() || stages.is_empty())
        {
            let data = &push.data[(span.start - push.header.offset) as usize..][..span.len() as usize];
            // SAFETY: the push broke no rule, and is clipped as its layout was.
            unsafe {
                match layout.is_null() {
                    true => device.cmd_push_data(open.commands, span.start - window.start, data),
                    false => device.raw.cmd_push_constants(
                        open.commands,
                        layout,
                        stages,
                        span.start - window.start,
                        data,
                    ),
                }
            }
        }
        Ok(())
    }

    /// `always` is for the trace's own binds. Shader objects are bound as one pipeline, at the draw.
    fn bind(&mut self, reading: &Reading, always: bool) {
        let (raw, point) = (&self.device.raw, reading.point());
        let Some(open) = self.commands() else { return };
        if std::mem::replace(&mut open.bound[point.as_raw().min(2) as usize], reading.pipeline)
            != reading.pipeline
            || always
        {
            // SAFETY: the pipeline was made for this bind point.
            unsafe { raw.cmd_bind_pipeline(open.commands, point, reading.pipeline) };
        }
    }

    fn draw(&mut self, draw: &DrawStep<'_>) -> Result<Slot> {
        let reading = match draw.program() {
            _ if draw.judgement.unknown.is_some() => Err(Skip::Unknown),
            Some(program) => self.probes.reading(program, draw.machine.device().id, self.window)?,
            None => Err(Skip::Undefined),
        };
        let reading: Rc<Reading> = match reading {
            Ok(reading) if self.window >= reading.windows => return Ok(Slot::Elsewhere),
            Ok(reading)
                if (reading.point() == vk::PipelineBindPoint::GRAPHICS)
                    == (draw.point == BindPoint::Graphics) =>
            {
                reading
            }
            Ok(_) => return Ok(Slot::Skipped(Skip::Undefined)),
            Err(skip) => return Ok(Slot::Skipped(skip)),
        };
        self.windows = self.windows.max(reading.windows);
        if draw.point == BindPoint::Graphics {
            self.enter_inline(reading.pixels())?;
        } else {
            self.enter(Pass::Outside);
        }
        self.bind(&reading, false);
        let (device, Some(commands)) = (self.device, self.open.as_ref().map(|open| open.commands)) else {
            return Ok(Slot::Elsewhere);
        };
        if reading.style == Style::Points {
            let Pixels { page, first } = self.batch.take_pixels(reading.pixels());
            // SAFETY: the pipeline is bound inside the pass. Its shader finds its pixel from the two indices.
            unsafe { device.raw.cmd_draw(commands, reading.pixels(), 1, first, first) };
            return Ok(Slot::Ran { reading, page, first_word: 4 * first });
        }
        let words = reading.places.len() as u32;
        let Storage { page, set, buffer, offset } = self.batch.take_storage(words)?;
        // SAFETY: the pipeline is bound, inside the pass if it is a graphics one, and the slot lies in the set's buffer.
        unsafe {
            let (point, layout) = (reading.point(), reading.layout);
            if device.push_data.is_none() {
                device.raw.cmd_bind_descriptor_sets(commands, point, layout, 0, &[set], &[offset]);
            }
            match (reading.style, reading.tables.map(|tables| tables.0)) {
                (_, Some([raygen, miss, hit, callable])) => {
                    device.rays.cmd_trace_rays(commands, &raygen, &miss, &hit, &callable, 1, 1, 1)
                }
                (Style::Mesh, _) => device.mesh.cmd_draw_mesh_tasks(commands, 1, 1, 1),
                (Style::Compute, _) => device.raw.cmd_dispatch(commands, 1, 1, 1),
                _ => device.raw.cmd_draw(commands, 3, 1, 0, 0),
            }
        }
        if let Some(push_data) = device.push_data.as_ref().filter(|_| words > 0) {
            self.enter(Pass::Outside);
            // SAFETY: a secondary with such a draw runs as a primary, so the pass has ended. The slot has room.
            unsafe { push_data.collect(device, commands, buffer, offset, words) };
        }
        Ok(Slot::Ran { reading, page, first_word: offset / 4 })
    }
}

/// The most pixels that the secondary before `end` needs, if Vulkan 1.0 can run it as one.
///
/// It can't if it nests others, needs more than a page, both draws and dispatches, or has to leave its pass to
/// collect a draw's words. It then runs as a primary.
fn fit_as_secondary(device: &Device<'_>, mut walker: Walker, end: u64) -> Result<Option<u32>> {
    let (mut pixels, mut dispatches) = (0, false);
    while let Some(step) = walker.step()?.filter(|step| step.number + 1 < end) {
        match step.draw() {
            Some(draw) if draw.point == BindPoint::Graphics => {
                let stores =
                    draw.stages().iter().any(|it| !matches!(it.stage, Stage::Vertex | Stage::Fragment));
                if stores && device.push_data.is_some() {
                    return Ok(None);
                }
                pixels += (draw.stages().iter().map(|uses| uses.words.len() as u32).sum::<u32>())
                    .div_ceil(4)
                    .max(1);
            }
            Some(_) => dispatches = true,
            None => {}
        }
        if matches!(step.what, What::Command(Command::Execute { .. }))
            || pixels > PIXELS
            || (dispatches && pixels > 0)
        {
            return Ok(None);
        }
    }
    Ok(Some(pixels))
}
