//! Runs a scene file as real Vulkan calls, and prints the words that each draw's shaders received.

mod commands;
mod draws;
mod generated;
mod heaps;
mod line;
mod names;
mod objects;
mod process;
mod programs;
mod pushes;
mod report;
mod stages;

use crate::gpu::{Gpu, Wishes};
use anyhow::{Context, Result, bail};
use ash::vk;
use commands::Recording;
use line::Line;
use objects::Object;
use report::Report;
use std::collections::HashMap;
use std::ffi::CString;

struct Scene {
    gpu: Gpu,
    /// A second device, for objects that belong to the wrong one.
    stranger: Option<Gpu>,
    report: Report,
    objects: HashMap<String, Object>,
    pool: vk::CommandPool,
    queue: vk::Queue,
    /// The command buffer that is recording, and those that will execute it.
    current: Recording,
    outer: Vec<Recording>,
}

#[derive(Default)]
struct Runner {
    wishes: Wishes,
    /// Opened by the first line that needs it.
    scene: Option<Scene>,
}

pub fn run(text: &str) -> Result<()> {
    let lines: Vec<Line<'_>> =
        (1..).zip(text.lines()).filter_map(|(number, text)| Line::parse(number, text)).collect();
    let mut runner = Runner::default();
    runner.lines(&lines)?;
    runner
        .scene
        .filter(|scene| scene.current.has_work)
        .map_or(Ok(()), |mut scene| scene.submit(&Line::parse(0, "submit").context("it has a verb")?))
}

impl Runner {
    /// Every line runs on the same stack, so that the layer can take any call for a repeat of the one before.
    fn lines(&mut self, mut lines: &[Line<'_>]) -> Result<()> {
        while let [first, rest @ ..] = lines {
            let (mut body, mut times) = (std::slice::from_ref(first), 1);
            lines = rest;
            if first.verb == "repeat" {
                let end =
                    rest.iter().position(|line| line.verb == "again").context("`repeat` has no `again`")?;
                (body, times, lines) = (&rest[..end], first.clone().value()?, &rest[end + 1..]);
            }
            for line in (0..times).flat_map(|_| body) {
                self.line(&mut line.clone())
                    .with_context(|| format!("line {}, {}", line.number, line.verb))?;
            }
        }
        Ok(())
    }

    fn line(&mut self, line: &mut Line<'_>) -> Result<()> {
        match line.verb {
            "maintenance4" => self.wishes.maintenance4 = true,
            "vulkan-1.4" => self.wishes.vulkan_1_4 = true,
            "enable" => {
                let names = line.rest().into_iter().map(CString::new).collect::<Result<Vec<_>, _>>()?;
                self.wishes.extensions.get_or_insert_default().extend(names);
            }
            "close" => self.scene = None,
            "process" => process::act(line)?,
            _ => match &mut self.scene {
                Some(scene) => scene.line(line)?,
                None => self.scene.insert(Scene::open(&self.wishes)?).line(line)?,
            },
        }
        Ok(())
    }
}

impl Scene {
    fn open(wishes: &Wishes) -> Result<Self> {
        let gpu = Gpu::open(wishes)?;
        let (report, pool, queue) = (Report::new(&gpu)?, gpu.pool(0)?, gpu.queue(0));
        let current = Recording::begin(&gpu, gpu.commands(pool, vk::CommandBufferLevel::PRIMARY)?)?;
        let (stranger, objects, outer) = Default::default();
        Ok(Self { gpu, stranger, report, objects, pool, queue, current, outer })
    }

    fn line(&mut self, line: &mut Line<'_>) -> Result<()> {
        self.current.has_work |= matches!(
            line.verb,
            "push" | "data" | "draw" | "dispatch" | "trace" | "generate" | "call" | "execute"
        );
        match line.verb {
            "layout" => self.create_layout(line),
            "buffer" => self.create_buffer(line),
            "pass" => self.create_pass(line),
            "graphics" | "compute" | "rays" | "shader" => self.create_program(line),
            "destroy" => self.destroy(line),
            "name" => self.name(line),
            "label" | "end-label" => self.label(line),
            "bind" => self.bind(line),
            "unbind" => self.unbind(line),
            "push" => self.push(line),
            "data" => self.push_data(line),
            "heap" | "sets" | "descriptor-buffers" => self.bind_descriptors(line),
            "draw" | "dispatch" | "trace" => self.draw(line),
            "generate" => self.generate(line),
            "call" => self.call(line),
            "lookup" => self.lookup(line),
            "begin-pass" | "next-subpass" | "end-pass" => self.pass(line),
            "secondary" => self.begin_secondary(),
            "execute" => self.execute(line),
            "submit" => self.submit(line),
            "end" | "begin" | "reset" => self.restart(line),
            "queue" => self.switch_queue(line),
            _ => bail!("there is no such verb"),
        }
    }
}
