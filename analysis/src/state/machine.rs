//! A command buffer's state, and how each command changes it.

use super::bank_kind::{BankKind, Call};
use crate::base::Span;
use crate::catalog::{Catalog, CompatibilityClass, CreatedShader, Program};
use crate::state::{Bank, Role, Sets, Source, Write};
use pcreplay_formats::{
    BindPoint, Command, Device, IndirectLayout, IndirectLayoutId, LayoutId, Mechanism, Origin, Pass,
    PipelineId, Push, ShaderObjectId, SiteId, Stage, Stages,
};
use std::sync::Arc;

/// A command uses an object whose definition the trace has lost.
pub(crate) struct Lost;

/// What is bound at one bind point: a pipeline, shader objects, or nothing.
#[derive(Clone, Default)]
pub(crate) struct Binding {
    pub pipeline: PipelineId,
    pub shaders: Vec<(Stage, ShaderObjectId)>,
    /// For shader objects it is put together at the next draw.
    pub program: Option<Arc<Program>>,
    /// Where the last bind came from.
    pub site: SiteId,
}

/// What was worked out from a push's arguments and its site.
#[derive(Clone, Copy)]
pub(crate) struct CheckedPush {
    pub class: CompatibilityClass,
    /// The stages that it takes effect for.
    pub stages: Stages,
    pub source: Source,
    pub has_variables: bool,
}

/// The state of the command buffer that is executing.
#[derive(Clone, Default)]
pub struct Machine {
    pub(crate) bank: Bank,
    pub(crate) kind: BankKind,
    pub(crate) device: Arc<Device>,
    bank_size: u32,
    pub(crate) bindings: [Binding; BindPoint::ALL.len()],
    pub(crate) sets: [Sets; BindPoint::ALL.len()],
    /// For each bind point, the last push that named one of its stages.
    pub(crate) last_pushes: [Option<Write>; BindPoint::ALL.len()],
    /// Whether the pipeline may have been inherited from another command buffer.
    pub(crate) inherits: bool,
    pub(crate) scope: PassState,
    pub(crate) origin: Origin,
    /// Generated commands whose state ends before the next command.
    generated: Option<Arc<IndirectLayout>>,
    /// Whether the last draw left such state, or had the bank withheld from it.
    has_draw_to_end: bool,
}

/// What executing a secondary leaves as it was.
#[derive(Clone, Copy, Default)]
pub(crate) struct PassState {
    multiview: bool,
    pub video: bool,
}

impl Machine {
    /// The push constants or the push data. At a draw, it has only the kind that the shaders can read.
    pub fn bank(&self) -> &Bank {
        &self.bank
    }

    /// The device that the command buffer belongs to.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Whether the bank is one of push data.
    pub fn holds_push_data(&self) -> bool {
        self.kind.is_data
    }

    /// The bound pipeline, or `NONE`.
    pub fn pipeline(&self, point: BindPoint) -> PipelineId {
        self.bindings[point as usize].pipeline
    }

    /// What a draw would run now.
    pub fn program(&self, point: BindPoint, catalog: &Catalog) -> Option<Arc<Program>> {
        let binding = &self.bindings[point as usize];
        binding.program.clone().or_else(|| catalog.shader_program(&binding.shaders))
    }

    /// The shaders that are bound, as they were created.
    pub fn shaders<'a>(
        &'a self,
        point: BindPoint,
        catalog: &'a Catalog,
    ) -> impl Iterator<Item = &'a CreatedShader> {
        let binding = &self.bindings[point as usize];
        let objects = binding.shaders.iter().flat_map(|bound| catalog.shaders_of(bound.1));
        catalog.shaders_of(binding.pipeline).iter().chain(objects).map(Arc::as_ref)
    }

    /// Starts a recording, or goes on with one after a secondary.
    pub(crate) fn start(
        &mut self,
        origin: Origin,
        scope: PassState,
        command: u64,
        catalog: &Catalog,
    ) -> Result<(), Lost> {
        if self.device.id != origin.device || self.device.id.0 == 0 {
            self.device = Arc::clone(catalog.device(origin.device).ok_or(Lost)?);
            self.bank_size = self.device.bank_size();
        }
        (self.origin, self.scope) = (origin, scope);
        self.clear();
        if self.device.inheritance {
            self.inherits = true;
            self.mark_unmodelled(Mechanism::Inheritance, command);
        }
        Ok(())
    }

    pub(crate) fn clear(&mut self) {
        self.bank.clear();
        self.kind = BankKind::default();
        self.bindings.iter_mut().for_each(Binding::clear);
        self.sets.iter_mut().for_each(Sets::clear);
        (self.last_pushes, self.inherits, self.generated) = (Default::default(), false, None);
    }

    /// From here on, any byte may hold what `mechanism` put there.
    fn mark_unmodelled(&mut self, mechanism: Mechanism, command: u64) {
        let (span, source) = (Span::sized(0, self.bank_size), Source::Unmodelled(mechanism));
        let write =
            Write::new(command, LayoutId::NONE, CompatibilityClass::UNKNOWN, Stages::KNOWN, span, source);
        self.bank.write(write, &[]);
        self.last_pushes = Default::default();
    }

    /// Applies any command but a push.
    #[inline(always)]
    pub(crate) fn apply(
        &mut self,
        command: &Command<'_>,
        site: SiteId,
        number: u64,
        catalog: &Catalog,
    ) -> Result<(), Lost> {
        if self.has_draw_to_end {
            self.end_draw(number, catalog)?;
        }
        match *command {
            Command::Draw(draw) => self.begin_draw(draw.call.bind_point(), catalog),
            _ => self.apply_rare(command, site, number, catalog)?,
        }
        Ok(())
    }

    fn apply_rare(
        &mut self,
        command: &Command<'_>,
        site: SiteId,
        number: u64,
        catalog: &Catalog,
    ) -> Result<(), Lost> {
        match *command {
            Command::BindPipeline { point, pipeline } => {
                let binding = &mut self.bindings[point as usize];
                binding.clear();
                if pipeline != PipelineId::NONE {
                    binding.program =
                        Some(Arc::clone(&catalog.pipelines.get(&pipeline).ok_or(Lost)?.program));
                    binding.pipeline = pipeline;
                }
                binding.site = site;
            }
            Command::BindSets { point, layout, first, count } if !catalog.reader.header().lacks_set_binds => {
                self.switch_kind(layout, (Role::Bind, "a bind of descriptor sets"), site, number);
                let class = catalog.class(layout).unwrap_or(CompatibilityClass::UNKNOWN);
                let bind = Write {
                    site,
                    ..Write::new(number, layout, class, Stages::NONE, Span::default(), Source::Push)
                };
                self.sets[point as usize].bind(bind, first, count);
            }
            Command::BindDescriptorBuffers => {
                self.switch_kind(LayoutId::NONE, (Role::Bind, "vkCmdBindDescriptorBuffersEXT"), site, number)
            }
            Command::BindHeap(heap) => {
                self.switch_kind(LayoutId::PUSH_DATA, (Role::Bind, heap.bind_command()), site, number)
            }
            Command::BindShader { stage, shader } => {
                if shader != ShaderObjectId::NONE && !catalog.shader_objects.contains_key(&shader) {
                    return Err(Lost);
                }
                let binding = &mut self.bindings[BindPoint::of(stage.only()) as usize];
                binding.set_shader(stage, shader);
                binding.site = site;
            }
            Command::BeginPass(_) | Command::NextSubpass => {
                if let Command::BeginPass(pass) = *command {
                    self.scope.multiview = pass == Pass::Multiview;
                }
                if self.scope.multiview {
                    self.clear();
                }
            }
            Command::VideoCoding(inside) => self.scope.video = inside,
            Command::Unmodelled(mechanism) => self.mark_unmodelled(mechanism, number),
            Command::ExecuteGenerated { layout, .. } if layout != IndirectLayoutId::NONE => {
                let layout = catalog.indirect_layouts.get(&layout).ok_or(Lost)?;
                if let Some(&(through, _)) = layout.pushes.first() {
                    self.switch_kind(through, (Role::Draw, "a push by generated commands"), site, number);
                }
                self.write_generated(layout, Source::Gpu, number, catalog)?;
                self.begin_draw(layout.point, catalog);
                (self.generated, self.has_draw_to_end) = (Some(Arc::clone(layout)), true);
            }
            _ => {}
        }
        Ok(())
    }

    /// Follows a command of descriptor heaps, whose layout is `PUSH_DATA`, or one of descriptor sets. Each kind ends the other's state.
    #[inline(always)]
    fn switch_kind(&mut self, layout: LayoutId, call: Call, site: SiteId, number: u64) {
        if self.kind.is_data != (layout == LayoutId::PUSH_DATA) {
            self.kind.change(&mut self.bank, call, layout, site, number);
            self.sets.iter_mut().for_each(Sets::clear);
            self.last_pushes = Default::default();
        }
    }

    #[inline(always)]
    fn begin_draw(&mut self, point: BindPoint, catalog: &Catalog) {
        let binding = &mut self.bindings[point as usize];
        if binding.program.is_none() {
            binding.program = catalog.shader_program(&binding.shaders);
        }
        let reads_other_kind =
            binding.program.as_ref().is_some_and(|it| it.reads_push_data != self.kind.is_data);
        if reads_other_kind && !self.bank.writes().is_empty() {
            self.kind.withhold(&mut self.bank);
            self.has_draw_to_end = true;
        }
    }

    #[inline(always)]
    pub(crate) fn push(
        &mut self,
        push: &Push<'_>,
        checked: CheckedPush,
        site: SiteId,
        command: u64,
        catalog: &Catalog,
    ) -> Result<(), Lost> {
        if self.has_draw_to_end {
            self.end_draw(command, catalog)?;
        }
        let call = if push.header.is_data() { "vkCmdPushDataEXT" } else { "a push of constants" };
        self.switch_kind(push.header.layout, (Role::Push, call), site, command);
        let size = push.header.size.min(push.data.len() as u32);
        let span = Span::sized(push.header.offset, size).within(Span::sized(0, self.bank_size));
        let CheckedPush { class, stages, source, has_variables } = checked;
        let write =
            Write { command, layout: push.header.layout, class, stages, span, source, site, has_variables };
        self.record(write, &push.data[..span.len() as usize]);
        Ok(())
    }

    #[inline(always)]
    fn record(&mut self, write: Write, bytes: &[u8]) {
        self.bank.write(write, bytes);
        for point in BindPoint::ALL {
            if write.stages.meets(point.stages()) {
                self.last_pushes[point as usize] = Some(write);
            }
        }
    }

    fn write_generated(
        &mut self,
        generated: &IndirectLayout,
        source: Source,
        command: u64,
        catalog: &Catalog,
    ) -> Result<(), Lost> {
        for &(layout, range) in &generated.pushes {
            let span = Span::from(&range).within(Span::sized(0, self.bank_size));
            let (class, stages) = (catalog.class(layout).ok_or(Lost)?, range.stages & Stages::KNOWN);
            self.record(Write::new(command, layout, class, stages, span, source), &[]);
        }
        Ok(())
    }

    #[cold]
    fn end_draw(&mut self, command: u64, catalog: &Catalog) -> Result<(), Lost> {
        self.has_draw_to_end = false;
        self.kind.release(&mut self.bank);
        let Some(layout) = self.generated.take() else { return Ok(()) };
        if layout.binds_shaders {
            self.bindings[layout.point as usize].clear();
        }
        self.write_generated(&layout, Source::Lapsed, command - 1, catalog)
    }
}

impl Binding {
    fn clear(&mut self) {
        (self.pipeline, self.program) = (PipelineId::NONE, None);
        self.shaders.clear();
    }

    /// Binding a shader object, even a null one, unbinds the pipeline.
    pub fn set_shader(&mut self, stage: Stage, shader: ShaderObjectId) {
        (self.pipeline, self.program) = (PipelineId::NONE, None);
        self.shaders.retain(|bound| bound.0 != stage);
        if shader != ShaderObjectId::NONE {
            self.shaders.insert(self.shaders.partition_point(|bound| bound.0 < stage), (stage, shader));
        }
    }
}
