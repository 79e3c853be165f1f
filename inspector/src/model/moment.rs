//! All that the panes show of the selected command: the state after it, and what the rules say.

use super::wording::sentence;
use super::{Row, Timeline};
use pcreplay_analysis::{
    Bank, ByteSet, Catalog, Constant, Excerpt, Fault, Field, Machine, Problem, Program, Site, Span, StageUse,
    Step, Trace, Verdict, Write,
};
use pcreplay_formats::{BindPoint, LayoutId, PipelineId, Result, Stage, Stages};
use std::cell::OnceCell;
use std::sync::Arc;

/// How far a draw looks back for the draw before it, and any other command forward for the next draw.
const NEARBY: u64 = 256;

pub struct Moment {
    pub row: Row,
    pub label: String,
    pub sentence: String,
    pub machine: Machine,
    pub verdict: Option<Verdict>,
    pub faults: Vec<Fault>,
    pub problems: Vec<Problem>,
    pub members: Vec<Member>,
    pub constants: Vec<ShaderConstant>,
    pub site: Option<Site>,
    /// The source line of each of its frames, read when it is first shown.
    excerpts: Vec<OnceCell<Excerpt>>,
    /// The draw's pipeline, or else those that are bound.
    pub pipelines: Vec<PipelineId>,
    /// This command if it is a draw, else the next draw of its submit.
    pub nearest_draw: Option<u64>,
    pub submit: Option<u64>,
    programs: Vec<Arc<Program>>,
    /// The bank at the previous draw if this is one, else before this command.
    before: Bank,
    trace: Trace,
}

/// A member of the bound shaders' blocks, and the stages that see the same in it.
pub struct Member {
    pub field: Field,
    pub stage: Stage,
    pub stages: Stages,
    pub is_read: bool,
    pub is_address: bool,
}

/// A specialization constant of a shader that is bound, or that the command creates.
pub struct ShaderConstant {
    pub stage: Stage,
    pub constant: Constant,
    /// The host's member that sets it.
    pub host: Option<String>,
}

/// One byte of the bank, for one stage or for all.
#[derive(Clone, Copy, Default)]
pub struct Byte {
    pub write: Option<Write>,
    pub value: Option<u8>,
    pub is_changed: bool,
    pub is_read: bool,
    pub stages_differ: bool,
    pub fault: Option<Fault>,
}

pub struct EarlierWrite {
    pub write: Write,
    /// What it put in the byte's word.
    pub word: Option<u32>,
}

impl Moment {
    /// That of `command`, or of the first after it.
    pub fn at(timeline: &mut Timeline, command: u64) -> Result<Option<Self>> {
        let mut walker = timeline.walk_from(command.saturating_sub(NEARBY))?;
        let (mut at_draw, mut at_command) = (None, Bank::default());
        let mut moment = loop {
            let Some(step) = walker.step()? else { return Ok(None) };
            if step.number >= command {
                let before = at_draw.filter(|_| step.draw().is_some()).unwrap_or(at_command);
                break Self::of(&step, before, timeline.trace.clone());
            }
            if step.draw().is_some() {
                at_draw = Some(step.machine.bank().clone());
            }
            if step.number + 1 == command {
                at_command = step.machine.bank().clone();
            }
        };
        while moment.nearest_draw.is_none()
            && let Some(step) = walker.step()?
            && step.number < moment.row.number + NEARBY
            && step.submit.is_some_and(|submit| Some(submit.command) == moment.submit)
        {
            moment.nearest_draw = step.draw().map(|_| step.number);
        }
        Ok(Some(moment))
    }

    fn of(step: &Step<'_>, before: Bank, trace: Trace) -> Self {
        let draw = step.draw();
        let points =
            || BindPoint::ALL.into_iter().filter(|&point| draw.is_none_or(|draw| draw.point == point));
        let programs: Vec<_> =
            points().filter_map(|point| step.machine.program(point, step.catalog())).collect();
        let uses = programs.iter().flat_map(|program| program.stages(step.catalog()));
        let site = step.site();
        let constants = step.shaders().into_iter().flat_map(|shader| {
            let constants = trace.constants_with_members(shader).into_iter();
            constants.map(|(constant, host)| ShaderConstant { stage: shader.stage(), constant, host })
        });
        Self {
            constants: constants.collect(),
            excerpts: vec![OnceCell::new(); site.as_ref().map_or(0, |site| site.stack.len())],
            site,
            row: Row::of(step),
            label: step.label(),
            sentence: sentence(step),
            machine: step.machine.clone(),
            verdict: draw.map(|draw| draw.judgement.verdict),
            faults: draw.map(|draw| draw.judgement.faults.clone()).unwrap_or_default(),
            problems: step.problems(),
            members: members(uses, step.machine.bank()),
            pipelines: points()
                .map(|point| step.machine.pipeline(point))
                .filter(|&id| id != PipelineId::NONE)
                .collect(),
            nearest_draw: draw.map(|_| step.number),
            submit: step.submit.map(|submit| submit.command),
            programs,
            before,
            trace,
        }
    }

    pub fn catalog(&self) -> &Catalog {
        self.trace.catalog()
    }

    pub fn excerpt(&self, frame: usize) -> Option<&Excerpt> {
        let source = self.site.as_ref()?.stack[frame].source.as_ref()?;
        Some(self.excerpts[frame].get_or_init(|| Excerpt::of(source)))
    }

    /// The host's member that a member of the block came from.
    pub fn host_member(&self, member: &Member) -> Option<String> {
        let mut stages = self.uses().filter(|uses| uses.stage == member.stage);
        self.trace.host_member(stages.next()?, member.field.offset, self.machine.bank())
    }

    /// What each bound stage reads.
    pub fn uses(&self) -> impl Iterator<Item = &StageUse> {
        self.programs.iter().flat_map(|program| program.stages(self.catalog()))
    }

    /// The device's limit, and how many bytes are shown. Outside a submit, they are the first device's.
    pub fn bank_sizes(&self) -> (u32, u32) {
        let first = || self.catalog().devices().first().copied();
        let device = self.submit.map(|_| self.machine.device()).or_else(first);
        device.map_or((256, 256), |device| {
            let of_data = device.max_push_data_size.filter(|_| self.machine.holds_push_data());
            (of_data.unwrap_or(device.max_push_constants_size), device.bank_size())
        })
    }

    /// The layouts that the bank shows or the bound pipelines have.
    pub fn layouts(&self) -> Vec<LayoutId> {
        let bank = self.machine.bank();
        let shows = |write: &&Write| {
            let is_writer = |stage, offset| bank.writer(stage, offset) == Some(write);
            write
                .stages
                .iter()
                .any(|stage| (write.span.start..write.span.end).any(|offset| is_writer(stage, offset)))
        };
        let written = bank.writes().iter().filter(shows).map(|write| write.layout);
        let bound = self.pipelines.iter().filter_map(|&pipeline| self.catalog().layout_of(pipeline));
        let mut layouts: Vec<_> = bound.chain(written).collect();
        layouts.sort_unstable();
        layouts.dedup();
        layouts.retain(|&layout| layout != LayoutId::NONE);
        layouts
    }

    /// The stage whose byte a view shows: its own, or the one at fault, or the one that was written last.
    pub fn stage_shown(&self, view: Option<Stage>, offset: u32) -> Option<Stage> {
        let at_fault = || self.faults.iter().find(|fault| fault.span.contains(offset))?.stage;
        view.or_else(at_fault).or_else(|| last_written(self.machine.bank(), offset))
    }

    pub fn byte(&self, view: Option<Stage>, offset: u32) -> Byte {
        let (bank, one) = (self.machine.bank(), Span::sized(offset, 1));
        let in_view = |stage: Stage| view.is_none_or(|view| view == stage);
        let readers = || self.uses().filter(|uses| in_view(uses.stage) && uses.reads.overlaps(one));
        let is_read = readers().next().is_some();
        let fault =
            self.faults.iter().find(|fault| fault.span.contains(offset) && fault.stage.is_none_or(in_view));
        let mut byte = Byte { is_read, fault: fault.copied(), ..Byte::default() };
        let Some(stage) = self.stage_shown(view, offset) else { return byte };

        let content = |bank: &Bank, stage| Some((bank.writer(stage, offset)?.layout, bank.value(stage, one)));
        let shown = content(bank, stage);
        let covering = bank.writes().iter().filter(|write| write.span.contains(offset));
        let written = covering.flat_map(|write| write.stages.iter());
        let stages: Stages = written.chain(readers().map(|uses| uses.stage)).collect();
        byte.write = bank.writer(stage, offset).copied();
        byte.value = bank.value(stage, one).map(|value| value as u8);
        byte.is_changed = shown.is_some() && shown != content(&self.before, stage);
        byte.stages_differ = view.is_none() && stages.iter().any(|other| content(bank, other) != shown);
        byte
    }

    /// The first fault of one of a member's components.
    pub fn fault_in(&self, member: &Member, component: Span) -> Option<&Fault> {
        let is_hit = |fault: &&Fault| {
            fault.span.overlaps(component) && fault.stage.is_none_or(|stage| member.stages.has(stage))
        };
        self.faults.iter().find(is_hit)
    }

    /// The writes to a byte in this command buffer, newest first.
    pub fn history(
        &self,
        timeline: &mut Timeline,
        view: Option<Stage>,
        offset: u32,
        most: usize,
    ) -> Result<Vec<EarlierWrite>> {
        let last_write = |bank: &Bank, stage: Option<Stage>| {
            let stage = stage.or_else(|| last_written(bank, offset))?;
            let word = bank.value(stage, Span::sized(offset & !3, 4)).map(|word| word as u32);
            Some(EarlierWrite { write: *bank.writer(stage, offset)?, word })
        };
        let mut history = Vec::from_iter(last_write(self.machine.bank(), self.stage_shown(view, offset)));
        while history.len() < most
            && let Some(last) = history.last().map(|last| last.write.command)
            && let Some(step) = timeline.walk_from(last.saturating_sub(1))?.step()?
            && let Some(earlier) =
                last_write(step.machine.bank(), view).filter(|found| found.write.command < last)
        {
            history.push(earlier);
        }
        Ok(history)
    }
}

fn last_written(bank: &Bank, offset: u32) -> Option<Stage> {
    let covering = bank.writes().iter().rev().filter(|write| write.span.contains(offset));
    covering.flat_map(|write| write.stages.iter()).find(|&stage| bank.writer(stage, offset).is_some())
}

impl Member {
    pub fn bytes(&self) -> ByteSet {
        self.field.components().collect()
    }

    pub fn holds(&self, offset: u32) -> bool {
        self.field.components().any(|span| span.contains(offset))
    }
}

/// Stages mostly declare one block, so a member comes once unless those that read it see different writes.
fn members<'a>(stages: impl Iterator<Item = &'a StageUse>, bank: &Bank) -> Vec<Member> {
    let mut all: Vec<Member> = Vec::new();
    for uses in stages {
        for field in uses.fields() {
            let (stage, is_read) = (uses.stage, field.overlaps(&uses.reads));
            let is_address = uses.address_in(field).is_some();
            all.push(Member { field: field.clone(), stage, stages: stage.only(), is_read, is_address });
        }
    }
    all.sort_by(|a, b| {
        (a.field.offset, &a.field.path, !a.is_read).cmp(&(b.field.offset, &b.field.path, !b.is_read))
    });
    all.dedup_by(|next, kept| {
        let sees_the_same =
            |span: Span| bank.writer(next.stage, span.start) == bank.writer(kept.stage, span.start);
        let is_repeat =
            next.field == kept.field && (!next.is_read || next.field.components().all(sees_the_same));
        if is_repeat && next.is_read == kept.is_read {
            kept.stages = kept.stages | next.stages;
        }
        is_repeat
    });
    all
}
