//! Writes a new trace from an old one: a part of it, or one with edits. Ids and submit numbers stay as they are.

use super::needs::Needs;
use super::sites::SiteWriter;
use crate::catalog::created;
use crate::rules::{Step, What};
use crate::shader::{blank_source, blank_sources_within};
use crate::tools::Edit;
use crate::trace::{Item, Position};
use crate::walk::Trace;
use foldhash::{HashMap, HashSet};
use pcreplay_calls::{Bytes, ChunkReader, ChunkWriter, Malformed, Record};
use pcreplay_formats::{
    BindPoint, ChunkHeader, ChunkKind, Command, Details, Error, Event, Frames, Header, NumberedEvent, Object,
    ObjectKind, PipelineId, Push, Reader, Recording, Result, SiteId, SpecializationInfo, Stage, Submission,
    Submit, Writer,
};
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

/// About how many commands of written recordings are remembered, so that a later submit can refer to them.
const REMEMBERED_COMMANDS: u64 = 1 << 20;

/// Which part of a trace to keep.
#[derive(Clone, Copy, Debug)]
pub enum Keep {
    /// These frames, and the objects made up to their end.
    Frames {
        frames: Frames,
        /// Whether to leave out what only frame replay needs.
        light: bool,
    },
    /// The draw at this command, and only what its verdict depends on. The result is a light trace.
    Draw(u64),
}

impl Keep {
    pub const ALL: Self = Self::Frames { frames: Frames::ALL, light: false };
}

/// What becomes of the source text that a shader built with `-g` carries.
#[derive(Clone, Copy, PartialEq)]
pub enum ShaderSource {
    /// It stays.
    Keep,
    /// It goes. Names and line numbers stay.
    Drop,
}

/// Writes what `keep` says of `trace` to `output`, with `edits` made. Damage is an error: it is never copied.
pub fn rewrite(
    trace: &Trace,
    keep: Keep,
    source: ShaderSource,
    edits: &[Edit],
    output: impl Write,
) -> Result<()> {
    let (frames, light, needs) = match keep {
        Keep::Frames { frames, light } => (frames, light, None),
        Keep::Draw(command) => (Frames::ALL, true, Some(Needs::of(trace, command)?)),
    };
    let full = trace.reader().is_full() && !light;
    let writer = Writer::new(output, Header { is_full: full, ..trace.reader().header() });
    let mut copier = Copier {
        trace,
        source,
        calls: Default::default(),
        edits,
        needs,
        writer,
        written: HashMap::default(),
        remembered: 0,
        specialized: Vec::new(),
        has_edited_submit: false,
        sites: SiteWriter::default(),
    };
    copier.writer.start();
    let (mut position, mut reader, mut walker) = (Position::START, trace.reader().clone(), trace.walk());
    let end = copier
        .needs
        .as_ref()
        .map_or_else(|| trace.start_of_frame(frames.last.saturating_add(1)), |needs| Ok(needs.draw + 1))?;
    let start = trace.start_of_frame(frames.first)?;
    let mut named_late = Vec::new();
    while let Some(item) = position.next(&mut reader, u64::MAX)? {
        match item {
            Item::Events(events) => {
                for &NumberedEvent { command, site, ref event } in &events.events {
                    if command >= end || !copier.keeps(event, command < start, full) {
                        continue;
                    }
                    copier.event(site, event.clone())?;
                    named_late.extend(
                        created(event).filter(|&object| trace.catalog().named_at(object) >= Some(end)),
                    );
                }
            }
            Item::Submit(submit) if submit.command >= end => break,
            Item::Submit(submit) => {
                let holds_draw = copier.needs.is_none() || position.command >= end;
                if frames.contains(submit.frame) && holds_draw {
                    walker.advance_to(submit.command + 1)?;
                    copier.submit(&submit, &mut walker, position.command)?;
                }
            }
            Item::Other(header) if header.kind == ChunkKind::CODE => {
                // The calls that are copied may reach a little further, and name it.
                copier.code(&mut reader, &header, full || position.command < end)?
            }
            Item::Other(header) if full && [ChunkKind::CALLS, ChunkKind::RESOURCE].contains(&header.kind) => {
                copier.calls(&mut reader, &header)?;
            }
            Item::Other(_) => {}
            Item::Damage(damage, _) => {
                return Err(Error::Damaged { offset: damage.offset, cause: damage.cause });
            }
        }
    }
    if let Some(damage) = walker.damage().next() {
        return Err(Error::Damaged { offset: damage.offset, cause: damage.cause });
    }
    if full && !copier.specialized.is_empty() {
        let why = "the trace doesn't say which call made that shader, so its frames can't be drawn with another constant; capture it again";
        return Err(std::io::Error::other(why).into());
    }
    copier.sites.copy_types(&trace.catalog().sites, &mut copier.writer)?;
    for object in named_late {
        copier
            .writer
            .event(&Event::Name { object, name: trace.catalog().name(object).unwrap_or_default().into() })?;
    }
    // What was cut short stays so, unless the cut lies past what is kept.
    Ok(if trace.is_finished() || end < trace.commands() {
        copier.writer.finish()
    } else {
        copier.writer.flush()
    }?)
}

struct Copier<'a, W: Write> {
    trace: &'a Trace,
    source: ShaderSource,
    calls: (ChunkReader, ChunkWriter),
    edits: &'a [Edit],
    needs: Option<Needs>,
    writer: Writer<W>,
    written: HashMap<u64, Arc<Recording>>,
    remembered: u64,
    /// The edited shaders whose calls a full trace has yet to show.
    specialized: Vec<(Object, Stage, SpecializationInfo)>,
    /// Whether a full trace has yet to show the calls' account of an edited submit.
    has_edited_submit: bool,
    sites: SiteWriter,
}

impl<W: Write> Copier<'_, W> {
    fn keeps(&self, event: &Event, is_early: bool, full: bool) -> bool {
        match (event, &self.needs) {
            (_, Some(needs)) => needs.has_event(event),
            (Event::Unreplayable { .. }, _) => full,
            (Event::Present { .. } | Event::Reset(_) | Event::StrayPush(_), _) => !is_early,
            (Event::Destroy(object), _) => !is_early || object.kind == ObjectKind::Buffer,
            _ => true,
        }
    }

    fn site(&mut self, site: SiteId) -> Result<SiteId> {
        self.sites.copy(site, &self.trace.catalog().sites, &mut self.writer)?;
        Ok(site)
    }

    fn event(&mut self, site: SiteId, mut event: Event) -> Result<()> {
        if let Some((owner, shaders)) = event.shaders_mut() {
            for (place, shader) in shaders.iter_mut().enumerate() {
                self.site(shader.specialization.site)?;
                if self
                    .edits
                    .iter()
                    .filter(|edit| edit.specialize((owner, place), &mut shader.specialization))
                    .count()
                    > 0
                {
                    self.specialized.push((owner, shader.stage, shader.specialization.clone()));
                }
            }
        }
        self.site(site)?;
        Ok(self.writer.event_from(site, &event)?)
    }

    fn code(&mut self, reader: &mut Reader, header: &ChunkHeader, is_in_time: bool) -> Result<()> {
        let (id, spirv) = reader.code(header)?;
        if is_in_time && self.needs.as_ref().is_none_or(|needs| needs.has_code(id)) {
            let mut spirv = Vec::from(spirv);
            if self.source == ShaderSource::Drop {
                blank_source(&mut spirv);
            }
            self.writer.code(id, &spirv)?;
        }
        Ok(())
    }

    /// Copies a chunk of a full trace. Shader objects and modules that are given inline have their SPIR-V in the calls.
    fn calls(&mut self, reader: &mut Reader, header: &ChunkHeader) -> Result<()> {
        let (payload, (from, to)) = (reader.payload(header)?, &mut self.calls);
        if header.kind == ChunkKind::RESOURCE {
            from.skip();
            return Ok(to.copy(&mut self.writer, header.kind, &payload)?);
        }
        let copied = from.read(reader, &payload, |device, record| {
            match record {
                Record::Call(Bytes(call)) if self.source == ShaderSource::Drop => {
                    let mut call = call.to_vec();
                    blank_sources_within(&mut call);
                    to.add_to_chunk(device, &Record::Call(Bytes(&call)))
                }
                Record::Submit(_) if std::mem::take(&mut self.has_edited_submit) => {
                    to.add_to_chunk(device, &Record::Edited);
                    to.add_to_chunk(device, &record)
                }
                Record::LightId { id, light } => {
                    to.add_to_chunk(device, &record);
                    for (_, stage, info) in self.specialized.extract_if(.., |it| it.0 == light) {
                        to.add_to_chunk(device, &Record::Specialize { id, stage, info });
                    }
                }
                _ => to.add_to_chunk(device, &record),
            }
            Ok(ControlFlow::Continue(()))
        });
        let _ = copied.map_err(|Malformed(cause)| Error::Damaged { offset: header.offset, cause })?;
        Ok(to.close(&mut self.writer)?)
    }

    /// Copies a submit, whose commands `walker` is about to take and which end before `end`.
    fn submit(&mut self, submit: &Submit, walker: &mut crate::walk::Walker, end: u64) -> Result<()> {
        let recordings = match self.needs.as_ref().map(|needs| (needs.draw, needs.commands.clone())) {
            Some((draw, commands)) => vec![Arc::new(self.one_draw(draw, &commands)?)],
            None => self.recordings(walker, end)?,
        };
        let Submit { number, frame, device, queue, ref label, .. } = *submit;
        let submission = Submission { number, frame, device, queue, label, recordings: &recordings };
        Ok(self.writer.submit(&submission)?)
    }

    fn recordings(&mut self, walker: &mut crate::walk::Walker, end: u64) -> Result<Vec<Arc<Recording>>> {
        // Each with its old offset, unless it is edited.
        let mut open: Vec<(Recording, Option<u64>)> = Vec::new();
        let mut primaries = Vec::new();
        while walker.next_number() < end
            && let Some(step) = walker.step()?
        {
            let done = match step.what {
                What::Begin { origin, recording, totals, .. } => {
                    let is_edited = self.edits.iter().any(|edit| {
                        (step.number..step.number + totals.commands)
                            .contains(&edit.command().unwrap_or(u64::MAX))
                    });
                    self.has_edited_submit |= is_edited;
                    let Some(known) = self.written.get(&recording).filter(|_| !is_edited).cloned() else {
                        self.remembered += totals.commands + 256;
                        open.push((Recording::new(origin), (!is_edited).then_some(recording)));
                        continue;
                    };
                    let after = step.number + totals.commands;
                    walker.skip_recording();
                    walker.advance_to(after)?;
                    known
                }
                What::End => {
                    let Some((recording, offset)) = open.pop() else { continue };
                    let recording = Arc::new(recording);
                    if self.remembered > REMEMBERED_COMMANDS {
                        self.written.clear();
                        self.remembered = 0;
                    }
                    self.written.extend(offset.map(|offset| (offset, Arc::clone(&recording))));
                    recording
                }
                _ => {
                    if let Some((recording, _)) = open.last_mut() {
                        self.copy(&step, recording)?;
                    }
                    continue;
                }
            };
            match open.last_mut() {
                Some(outer) => outer.0.execute(done),
                None => primaries.push(done),
            }
        }
        Ok(primaries)
    }

    fn copy(&mut self, step: &Step<'_>, recording: &mut Recording) -> Result<()> {
        let What::Command(mut command) = step.what else { return Ok(()) };
        self.site(step.details.site)?;
        let mut changed: Option<Vec<u8>> = None;
        for edit in self.edits.iter().filter(|edit| edit.command() == Some(step.number)) {
            match (edit, &command) {
                (Edit::Insert { pushes, .. }, _) => {
                    pushes.iter().for_each(|(header, data)| {
                        recording.record(&Command::Push(Push { header: *header, data }))
                    });
                }
                (Edit::Change { bytes, .. }, Command::Push(push)) => {
                    let data = changed.get_or_insert_with(|| push.data.to_vec());
                    for &(offset, value) in bytes {
                        data.get_mut(offset.wrapping_sub(push.header.offset) as usize)
                            .into_iter()
                            .for_each(|byte| *byte = value);
                    }
                }
                _ => {}
            }
        }
        if let (Command::Push(push), Some(data)) = (&mut command, &changed) {
            push.data = data;
        }
        if !matches!(command, Command::Execute { .. }) {
            recording.record_with(&command, step.details);
        }
        Ok(())
    }

    /// One primary with the needed pushes, the binds and the draw.
    fn one_draw(&mut self, draw: u64, commands: &HashSet<u64>) -> Result<Recording> {
        let mut walker = self.trace.walk_from(draw)?;
        let step = walker.step()?;
        let buffer = step.and_then(|step| {
            step.scope?.outwards().find(|scope| scope.kind == crate::rules::ScopeKind::CommandBuffer)
        });
        let mut recording = Recording::default();
        let mut walker = self.trace.walk_from(buffer.map_or(draw, |scope| scope.start))?;
        let mut is_first = true;
        while let Some(step) = walker.step()?.filter(|step| step.number <= draw) {
            if let (What::Begin { origin, .. }, true) = (step.what, std::mem::take(&mut is_first)) {
                recording = Recording::new(origin);
            }
            if commands.contains(&step.number) {
                if let Some(draw) = step.draw() {
                    let binding = &draw.machine.bindings[draw.point as usize];
                    bind_again(
                        binding,
                        draw.point,
                        Details::new(self.site(binding.site)?, 0),
                        &mut recording,
                    );
                }
                self.copy(&step, &mut recording)?;
            }
        }
        Ok(recording)
    }
}

fn bind_again(
    binding: &crate::state::Binding,
    point: BindPoint,
    details: Details,
    recording: &mut Recording,
) {
    if binding.pipeline != PipelineId::NONE {
        recording.record_with(&Command::BindPipeline { point, pipeline: binding.pipeline }, details);
    }
    binding
        .shaders
        .iter()
        .for_each(|&(stage, shader)| recording.record_with(&Command::BindShader { stage, shader }, details));
}
