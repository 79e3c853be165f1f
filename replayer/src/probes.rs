//! The layouts and probe pipelines that stand in for the application's, each made when first needed.
//!
//! A layout past the device's limit runs once for each window of that size, clipped to it and moved to 0.

use crate::device::Device;
use crate::pages::Targets;
use crate::rays::{Scene, Tables};
use crate::{Result, Skip, pipelines};
use ash::vk;
use foldhash::HashMap;
use pcreplay_analysis::{Catalog, CompatibilityClass, Program, Span};
use pcreplay_formats::{BindPoint, DeviceId, Range, Stage, Stages};
use std::rc::Rc;

/// How a probe is run, and hands its words back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Style {
    /// Vertex and fragment alone: a point for every four words, through flat varyings to an integer attachment.
    Points,
    /// One triangle, with each stage storing its words.
    Triangle,
    Mesh,
    Compute,
    Rays,
}

/// All that a probe pipeline is made from. Programs of equal shape share one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Shape {
    pub style: Style,
    /// Null for a pipeline that takes push data.
    pub layout: vk::PipelineLayout,
    /// The offsets that each stage reads. Their words come back in this order.
    pub stages: Vec<(Stage, Vec<u32>)>,
}

impl Shape {
    /// What `stage` reads, and the place of its first word among all that come back.
    pub fn words_of(&self, stage: Stage) -> (&[u32], u32) {
        let before =
            self.stages.iter().take_while(|other| other.0 != stage).map(|other| other.1.len() as u32).sum();
        (self.stages.iter().find(|own| own.0 == stage).map_or(&[], |own| &own.1), before)
    }

    pub fn has(&self, stage: Stage) -> bool {
        self.stages.iter().any(|own| own.0 == stage)
    }

    pub fn words(&self) -> u32 {
        self.stages.iter().map(|stage| stage.1.len() as u32).sum()
    }
}

/// How one program is read in one window.
pub struct Reading {
    pub style: Style,
    pub layout: vk::PipelineLayout,
    pub pipeline: vk::Pipeline,
    pub tables: Option<Tables>,
    /// For each word that comes back, its place among the program's words.
    pub places: Vec<u32>,
    /// How many windows its layout takes.
    pub windows: u32,
    /// Whether it reads push constants in place of push data.
    pub as_constants: bool,
}

impl Reading {
    pub fn point(&self) -> vk::PipelineBindPoint {
        match self.style {
            Style::Compute => vk::PipelineBindPoint::COMPUTE,
            Style::Rays => vk::PipelineBindPoint::RAY_TRACING_KHR,
            _ => vk::PipelineBindPoint::GRAPHICS,
        }
    }

    /// How many pixels it takes. One that reads nothing still draws, since that can matter to a driver.
    pub fn pixels(&self) -> u32 {
        if self.style == Style::Points { (self.places.len() as u32).div_ceil(4).max(1) } else { 0 }
    }
}

type Outcome = std::result::Result<Rc<Reading>, Skip>;

pub struct Probes<'a> {
    device: &'a Device<'a>,
    targets: Targets,
    catalog: &'a Catalog,
    /// `None` for a faulty one.
    layouts: HashMap<(CompatibilityClass, DeviceId, u32), Option<vk::PipelineLayout>>,
    pipelines: HashMap<Shape, (vk::Pipeline, Option<Tables>)>,
    readings: HashMap<(u32, DeviceId, u32), Outcome>,
    scene: Option<Scene>,
}

impl<'a> Probes<'a> {
    pub fn new(device: &'a Device<'a>, targets: Targets, catalog: &'a Catalog) -> Self {
        let (layouts, pipelines, readings) = Default::default();
        Self { device, targets, catalog, layouts, pipelines, readings, scene: None }
    }

    /// The bytes that a window covers.
    pub fn window(&self, class: CompatibilityClass, index: u32) -> Span {
        let of_data = self.device.push_data.as_ref().filter(|_| class.is_push_data()).map(|it| it.limit);
        let size = of_data.unwrap_or(self.device.gpu.properties.limits.max_push_constants_size).max(128) & !3;
        Span::sized(index.saturating_mul(size), size)
    }

    /// `stages`, less those that the device doesn't know.
    pub fn flags(&self, stages: Stages) -> vk::ShaderStageFlags {
        let known =
            if stages == Stages::ALL { Stages::ALL } else { self.device.stages | Stages::ALL_GRAPHICS };
        vk::ShaderStageFlags::from_raw((stages & known).0)
    }

    /// `None` if making it would break a rule. `origin` is the device that the trace made it on.
    /// Push data needs a layout only on a device without descriptor heaps, and otherwise gets a null one.
    pub fn layout(
        &mut self,
        class: CompatibilityClass,
        origin: DeviceId,
        window: u32,
    ) -> Result<Option<vk::PipelineLayout>> {
        if let Some(&known) = self.layouts.get(&(class, origin, window)) {
            return Ok(known);
        }
        let layout = if self.catalog.is_faulty(class, origin) {
            None
        } else if class.is_push_data() && self.device.push_data.is_some() {
            Some(vk::PipelineLayout::null())
        } else {
            Some(self.make_layout(class, self.window(class, window))?)
        };
        self.layouts.insert((class, origin, window), layout);
        Ok(layout)
    }

    fn make_layout(&self, class: CompatibilityClass, window: Span) -> Result<vk::PipelineLayout> {
        let clip = |range: &Range| (self.flags(range.stages), Span::from(range).within(window));
        let everything =
            class.is_push_data().then_some(Range { stages: Stages::ALL, offset: 0, size: u32::MAX });
        let clipped = self.catalog.ranges(class).iter().chain(&everything).map(clip);
        let ranges: Vec<_> = clipped
            .filter(|(stages, span)| !stages.is_empty() && !span.is_empty())
            .map(|(stage_flags, span)| vk::PushConstantRange {
                stage_flags,
                offset: span.start - window.start,
                size: span.len(),
            })
            .collect();
        let sets = [self.targets.set_layout];
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets).push_constant_ranges(&ranges);
        // SAFETY: the ranges broke no rule, and now lie inside this device's limit.
        Ok(self.device.own(
            unsafe { self.device.raw.create_pipeline_layout(&info, None) }?,
            ash::Device::destroy_pipeline_layout,
        ))
    }

    pub fn reading(&mut self, program: &Program, origin: DeviceId, window: u32) -> Result<Outcome> {
        if let Some(known) = self.readings.get(&(program.id(), origin, window)) {
            return Ok(known.clone());
        }
        let reading = self.make_reading(program, origin, window)?;
        self.readings.insert((program.id(), origin, window), reading.clone());
        Ok(reading)
    }

    fn make_reading(&mut self, program: &Program, origin: DeviceId, window: u32) -> Result<Outcome> {
        let uses = program.stages(self.catalog);
        let Some(class) = uses.first().map(|first| first.class) else { return Ok(Err(Skip::Unknown)) };
        if !program.is_sound(self.catalog) {
            return Ok(Err(Skip::Undefined));
        }
        let Some(layout) = self.layout(class, origin, window)? else { return Ok(Err(Skip::FaultyLayout)) };
        let present: Stages = uses.iter().map(|uses| uses.stage).collect();
        let runnable = present & self.device.stages;
        let (style, stages) = match BindPoint::of(present) {
            BindPoint::Graphics if runnable.has(Stage::Mesh) => {
                (Style::Mesh, Stages::from_iter([Stage::Task, Stage::Mesh, Stage::Fragment]))
            }
            BindPoint::Graphics => {
                let basic = Stage::Vertex.only() | Stage::Fragment.only();
                if runnable.meets(Stages::ALL_GRAPHICS.without(basic)) {
                    (Style::Triangle, Stages::ALL_GRAPHICS)
                } else {
                    (Style::Points, basic)
                }
            }
            BindPoint::Compute => (Style::Compute, Stage::Compute.only()),
            BindPoint::RayTracing if !runnable.is_empty() => (Style::Rays, BindPoint::RayTracing.stages()),
            _ => return Ok(Err(Skip::Unsupported)),
        };

        let (span, mut shape) = (self.window(class, window), Shape { style, layout, stages: Vec::new() });
        let (mut places, mut first) = (Vec::new(), 0);
        for uses in uses {
            if (stages & runnable).has(uses.stage) {
                let inside = (first..).zip(&uses.words).filter(|word| span.contains(word.1.0));
                places.extend(inside.clone().map(|word| word.0));
                shape.stages.push((uses.stage, inside.map(|word| word.1.0 - span.start).collect()));
            }
            first += uses.words.len() as u32;
        }
        let (pipeline, tables) = self.pipeline(shape)?;
        let read_ends = uses.iter().filter_map(|uses| uses.words.last()).map(|word| word.0 + 4);
        let end = self
            .catalog
            .ranges(class)
            .iter()
            .map(|range| Span::from(range).end)
            .chain(read_ends)
            .max()
            .unwrap_or(0);
        let as_constants = class.is_push_data() && self.device.push_data.is_none();
        let windows = end.min(pcreplay_formats::limits::BANK_BYTES).div_ceil(span.len()).max(1);
        Ok(Ok(Rc::new(Reading { style, layout, pipeline, tables, places, windows, as_constants })))
    }

    fn pipeline(&mut self, shape: Shape) -> Result<(vk::Pipeline, Option<Tables>)> {
        if let Some(&known) = self.pipelines.get(&shape) {
            return Ok(known);
        }
        let made = match shape.style {
            Style::Rays => {
                let scene = match self.scene {
                    Some(scene) => scene,
                    None => *self.scene.insert(Scene::build(self.device)?),
                };
                let pipeline = pipelines::rays(self.device, &shape, scene.address)?;
                (pipeline, Some(Tables::new(self.device, pipeline)?))
            }
            Style::Compute => (pipelines::compute(self.device, &shape)?, None),
            _ => (pipelines::graphics(self.device, &shape, self.targets.pass)?, None),
        };
        self.pipelines.insert(shape, made);
        Ok(made)
    }
}
