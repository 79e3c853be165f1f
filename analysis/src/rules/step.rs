//! One command of a trace, with the state after it.

use crate::base::Span;
use crate::catalog::{Catalog, CreatedShader, Program, StageUse};
use crate::host::Site;
use crate::rules::{CallFaults, Creation, Judgement, Memory, Problem, Severity, topics};
use crate::shader::FragmentTests;
use crate::state::{Machine, Role, Write};
use pcreplay_formats::sites::Variable;
use pcreplay_formats::{
    BindPoint, Command, Details, Device, Draw, Event, Origin, PipelineId, PushHeader, Stage, Submit, Totals,
};
use std::sync::Arc;

/// What a numbered command is.
#[derive(Clone, Copy, Debug)]
pub enum What<'a> {
    /// A call on a device.
    Event(&'a Event),
    /// A submit. Its command buffers follow.
    Submit(&'a Submit),
    /// A command buffer starts to execute.
    Begin {
        origin: Origin,
        /// Equal for all executions of one recording.
        recording: u64,
        totals: Totals,
        /// 0 for a primary, 1 for its secondaries, and so on.
        depth: usize,
    },
    Command(Command<'a>),
    End,
}

/// A submit, command buffer or label region that commands lie in.
#[derive(Debug)]
pub struct Scope {
    pub kind: ScopeKind,
    /// The number of the command that opens it.
    pub start: u64,
    /// The number after its last command. For a label, that of its command buffer.
    pub end: u64,
    /// The scope around it.
    pub parent: Option<Arc<Scope>>,
}

#[derive(Debug, PartialEq)]
pub enum ScopeKind {
    Submit,
    /// One execution of a command buffer.
    CommandBuffer,
    /// Its text is safe to print.
    Label(String),
}

impl Scope {
    /// It and those around it, innermost first.
    pub fn outwards(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Self>> {
        std::iter::successors(Some(self), |scope| scope.parent.as_ref())
    }
}

/// One command, as a walker meets it.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    /// Its number, from 0.
    pub number: u64,
    pub frame: u64,
    pub what: What<'a>,
    /// The state after it.
    pub machine: &'a Machine,
    /// The submit that it is part of.
    pub submit: Option<&'a Submit>,
    /// The innermost scope that it lies in, or opens.
    pub scope: Option<&'a Arc<Scope>>,
    pub(crate) catalog: &'a Catalog,
    pub(crate) memory: &'a Memory,
    pub(crate) call_faults: CallFaults,
    pub(crate) judged: Option<Judged<'a>>,
    pub(crate) details: Details,
}

/// What a step has if it is a draw.
#[derive(Clone, Copy)]
pub(crate) struct Judged<'a> {
    pub number: u64,
    pub point: BindPoint,
    pub judgement: &'a Judgement,
}

impl<'a> Step<'a> {
    pub fn catalog(&self) -> &'a Catalog {
        self.catalog
    }

    pub(crate) fn device(&self) -> Option<&'a Device> {
        let id = match self.what {
            What::Event(Event::CreateLayout(layout)) => layout.device,
            What::Event(Event::CreateShaderObject(object)) => object.device,
            What::Event(Event::StrayPush(push)) => push.origin.device,
            _ => self.submit?.device,
        };
        self.catalog().device(id).map(Arc::as_ref)
    }

    /// Its arguments, if it is a push.
    pub(crate) fn push(&self) -> Option<PushHeader> {
        match self.what {
            What::Command(Command::Push(push)) => Some(push.header),
            What::Event(Event::StrayPush(push)) => Some(push.header),
            _ => None,
        }
    }

    /// The host variables that its data may have come from.
    pub(crate) fn variables(&self) -> &'a [Variable] {
        self.catalog().sites.variables(self.details.site)
    }

    /// What the rules at a creation see of it, if it is an event.
    pub(crate) fn creation(&self) -> Option<Creation<'a>> {
        let What::Event(event) = self.what else { return None };
        Some(Creation { event, site: self.details.site, catalog: self.catalog })
    }

    /// The shaders that it creates or draws with, or else all that are bound.
    pub fn shaders(&self) -> Vec<&'a CreatedShader> {
        if let What::Event(event) = self.what {
            return event
                .shaders()
                .iter()
                .flat_map(|it| self.catalog.shaders_of(it.0))
                .map(Arc::as_ref)
                .collect();
        }
        let points =
            BindPoint::ALL.into_iter().filter(|&point| self.judged.is_none_or(|draw| draw.point == point));
        points.flat_map(|point| self.machine.shaders(point, self.catalog)).collect()
    }

    /// Where in the program it came from.
    pub fn site(&self) -> Option<Site> {
        let role = match self.what {
            _ if self.push().is_some() => Role::Push,
            _ if self.judged.is_some() => Role::Draw,
            What::Event(Event::CreateLayout(_)) => Role::Layout,
            What::Event(_) => Role::Pipeline,
            _ => Role::Bind,
        };
        self.catalog().sites.site(role, self.details.site)
    }

    #[inline]
    pub fn draw(&self) -> Option<DrawStep<'a>> {
        let Judged { number, point, judgement } = self.judged?;
        let What::Command(Command::Draw(draw) | Command::ExecuteGenerated { draw, .. }) = self.what else {
            return None;
        };
        let (machine, catalog) = (self.machine, self.catalog());
        Some(DrawStep {
            number,
            draw,
            point,
            judgement,
            machine,
            catalog,
            memory: self.memory,
            submit: self.submit?,
            details: self.details,
        })
    }

    /// Whether it has no problem, not even a note.
    #[inline]
    pub fn is_clean(&self) -> bool {
        self.call_faults.is_empty()
            && self.judged.is_none_or(|judged| {
                judged.judgement.verdict == crate::rules::Verdict::Valid && judged.judgement.notes.is_empty()
            })
    }

    /// How bad its worst problem is.
    pub fn severity(&self) -> Option<Severity> {
        let mut worst = None;
        if !self.is_clean() {
            topics(self, |topic| worst = worst.max(Some(topic.severity())));
        }
        worst
    }

    /// Its problems in words, worst first.
    pub fn problems(&self) -> Vec<Problem> {
        let mut problems = Vec::new();
        topics(self, |topic| problems.extend(topic.explain(self)));
        problems.sort_by_key(|problem| std::cmp::Reverse(problem.severity));
        problems
    }

    /// The names of the rules that it breaks.
    pub fn rules(&self) -> impl Iterator<Item = crate::rules::Rule> {
        let unknown = self
            .judged
            .and_then(|judged| judged.judgement.unknown.as_ref().map(|_| crate::rules::Rule::Unknown));
        let of_draw = self.judged.into_iter().flat_map(|judged| judged.judgement.rules());
        let notes = self
            .judged
            .into_iter()
            .flat_map(|judged| judged.judgement.notes.chunk_by(|a, b| a.rule == b.rule))
            .map(|notes| notes[0].rule);
        self.call_faults.iter().map(|clause| clause.rule).chain(of_draw).chain(unknown).chain(notes)
    }

    /// The debug labels around it, outermost first, joined with `/`.
    pub fn label(&self) -> String {
        let queue =
            self.submit.map(|submit| crate::base::printable(&submit.label)).filter(|label| !label.is_empty());
        let scopes = self.scope.into_iter().flat_map(Scope::outwards);
        let mut labels: Vec<&str> = scopes
            .filter_map(|scope| if let ScopeKind::Label(text) = &scope.kind { Some(&text[..]) } else { None })
            .collect();
        labels.extend(queue.as_deref());
        labels.reverse();
        labels.join("/")
    }
}

/// A draw, and what the rules say of it.
#[derive(Clone, Copy)]
pub struct DrawStep<'a> {
    /// Its place among the trace's draws, from 0.
    pub number: u64,
    pub draw: Draw,
    pub point: BindPoint,
    pub judgement: &'a Judgement,
    /// The state that it runs in.
    pub machine: &'a Machine,
    pub catalog: &'a Catalog,
    /// The submit that it is part of.
    pub submit: &'a Submit,
    pub(crate) memory: &'a Memory,
    pub(crate) details: Details,
}

/// A word that a stage reads.
#[derive(Clone, Copy, Debug)]
pub struct Word<'a> {
    pub stage: Stage,
    pub offset: u32,
    /// The bits that are read.
    pub mask: u32,
    /// `None` unless each byte that is read has a value. Other bytes that have none are 0.
    pub value: Option<u32>,
    /// The last write to any of the bytes that are read.
    pub writer: Option<&'a Write>,
}

impl<'a> DrawStep<'a> {
    /// What it runs.
    pub fn program(&self) -> Option<&'a Arc<Program>> {
        self.machine.bindings[self.point as usize].program.as_ref()
    }

    pub fn stages(&self) -> &'a [StageUse] {
        self.program().map_or(&[], |program| program.stages(self.catalog))
    }

    /// `pipeline 1 "mesh"`, or what stands in a pipeline's place.
    pub fn describe_pipeline(&self) -> String {
        match self.machine.pipeline(self.point) {
            PipelineId::NONE if self.program().is_some() => "shader objects".into(),
            PipelineId::NONE => "no pipeline".into(),
            pipeline => self.catalog.describe(pipeline),
        }
    }

    /// When its fragments are tested. It reads the fragment shader anew.
    pub fn fragment_tests(&self) -> FragmentTests {
        let shader = self.machine.shaders(self.point, self.catalog).find(|it| it.stage() == Stage::Fragment);
        let tests = shader.map(|it| FragmentTests::of(&self.catalog.spirv(it.entry.code)?, &it.entry));
        tests.and_then(Result::ok).unwrap_or_default()
    }

    /// Each buffer address that is read and has a value: its stage, its offset and that value.
    pub fn addresses(&self) -> impl Iterator<Item = (Stage, u32, u64)> {
        let places =
            self.stages().iter().flat_map(|uses| uses.pointers.iter().map(|&offset| (uses.stage, offset)));
        places.filter_map(|(stage, offset)| {
            Some((stage, offset, self.machine.bank.value(stage, Span::sized(offset, 8))?))
        })
    }

    /// Gives `each` every word that is read, by stage and then by offset.
    pub fn words(&self, mut each: impl FnMut(Word<'a>)) {
        let bank = &self.machine.bank;
        for &StageUse { stage, ref words, .. } in self.stages() {
            // Neighbours mostly share a writer, so its run is looked up once.
            let mut run = (Span::default(), None);
            for &(offset, mask) in words {
                let span = Span::sized(offset, 4);
                if span.end > run.0.end {
                    run = bank.runs(stage, Span { start: offset, end: u32::MAX }).next().unwrap_or_default();
                }
                each(if span.end <= run.0.end {
                    let writer = run.1.map(|index| &bank.writes()[index]);
                    let bytes = run
                        .1
                        .filter(|_| writer.is_some_and(Write::has_value))
                        .map(|index| bank.bytes(index, span));
                    let value = bytes.and_then(|bytes| bytes.try_into().ok()).map(u32::from_le_bytes);
                    Word { stage, offset, mask, value, writer }
                } else {
                    self.split_word(stage, offset, mask)
                });
            }
        }
    }

    /// A word that misaligned pushes have split between writers.
    #[cold]
    fn split_word(&self, stage: Stage, offset: u32, mask: u32) -> Word<'a> {
        let bank = &self.machine.bank;
        let mut word = Word { stage, offset, mask, value: Some(0), writer: None };
        for byte in 0..4 {
            let is_read = mask >> (8 * byte) & 0xff != 0;
            let value = bank.value(stage, Span::sized(offset + byte, 1)).or((!is_read).then_some(0));
            word.value = word.value.zip(value).map(|(word, value)| word | (value as u32) << (8 * byte));
            let writer = bank.writer(stage, offset + byte).filter(|_| is_read);
            word.writer = word.writer.into_iter().chain(writer).max_by_key(|write| write.command);
        }
        word
    }
}
