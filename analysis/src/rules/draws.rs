//! The rules at a draw.

use crate::machine::{Lost, shader_program};
use crate::program::Uses;
use crate::{Bank, Catalog, Class, Machine, Program, Rule, Severity, Source, Span, StageUse, Verdict, Write};
use pcreplay_formats::{
    BindPoint, ExecutionSetId, IndirectLayout, Mechanism, ObjectKind, PipelineId, ShaderObjectId, Stage,
    Stages,
};
use std::sync::Arc;

/// Some bytes of one stage that break one rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The rule.
    pub rule: Rule,
    /// The stage, unless the fault is the whole draw's.
    pub stage: Option<Stage>,
    /// The bytes. Empty if the fault is the whole draw's.
    pub span: Span,
    /// The write that is to blame, if one is.
    pub culprit: Option<Write>,
}

impl Fault {
    fn of_draw(rule: Rule) -> Self {
        Self { rule, stage: None, span: Span::default(), culprit: None }
    }
}

/// What the rules say of one draw.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Judgement {
    /// The worst of it.
    pub verdict: Verdict,
    /// All that is wrong, worst rule first.
    pub faults: Vec<Fault>,
    /// Why the draw, or a part of it, can't be judged.
    pub unknown: Option<Arc<str>>,
    /// Whether the same recording could be judged otherwise in another submit.
    pub(crate) depends_on_submit: bool,
}

impl Judgement {
    /// Each rule that is broken, once.
    pub fn rules(&self) -> impl Iterator<Item = Rule> {
        self.faults.chunk_by(|a, b| a.rule == b.rule).map(|faults| faults[0].rule)
    }

    fn breaks(&self, rule: Rule) -> bool {
        self.faults.iter().any(|fault| fault.rule == rule)
    }

    fn conclude(&mut self, maintenance4: bool) {
        self.faults.sort_by_key(|fault| fault.rule);
        let verdict = |rule: Rule| {
            if rule.severity(maintenance4) == Severity::Error { Verdict::Invalid } else { Verdict::Warning }
        };
        let floor = if self.unknown.is_some() { Verdict::Unknown } else { Verdict::Valid };
        self.verdict = self.rules().map(verdict).fold(floor, Verdict::max);
    }
}

/// What follows from a program and the bank's shape alone. Writes go by their place in the bank.
#[derive(Clone, Default)]
struct Plan {
    /// The program's id and the bank's shape.
    key: Option<(u32, u64)>,
    faults: Vec<(Rule, Option<Stage>, Span, Option<usize>)>,
    /// Bytes that are read from one write, and that a later one holds for another stage.
    contested: Vec<(Stage, Span, usize, usize)>,
    unmodelled: Option<Mechanism>,
}

impl Plan {
    fn make(&mut self, program: &Program, uses: &Uses, bank: &Bank) {
        self.faults.clear();
        self.contested.clear();
        self.unmodelled = None;
        if program.recipe.kind.is_none()
            && uses.stages.iter().any(|stage| stage.class != uses.stages[0].class)
        {
            self.faults.push((Rule::MixedRanges, None, Span::default(), None));
        }
        uses.stages.iter().for_each(|stage| self.judge_reads(stage, bank));
        if uses.reads_anything && !self.faults.iter().any(|fault| fault.0 == Rule::IncompatibleLayout) {
            uses.stages.iter().for_each(|stage| self.judge_unread(stage, bank));
        }
    }

    fn judge_reads(&mut self, uses: &StageUse, bank: &Bank) {
        let stage = Some(uses.stage);
        self.faults.extend(uses.outside.spans().iter().map(|&span| (Rule::OutOfRange, stage, span, None)));
        for (span, writer) in uses.inside.spans().iter().flat_map(|&span| bank.runs(uses.stage, span)) {
            match writer.map(|index| (index, &bank.writes()[index])) {
                None => self.faults.push((Rule::Unset, stage, span, None)),
                Some((_, &Write { source: Source::Unmodelled(mechanism), .. })) => {
                    self.unmodelled = Some(mechanism)
                }
                Some((_, write)) if write.class != uses.class => {
                    self.faults.push((Rule::IncompatibleLayout, stage, span, writer))
                }
                Some((index, write)) if write.has_value() => self.find_rivals(uses.stage, span, index, bank),
                Some(_) => {}
            }
        }
    }

    fn find_rivals(&mut self, stage: Stage, span: Span, own: usize, bank: &Bank) {
        let later = bank.writes()[own + 1..].iter().filter(|write| write.span.overlaps(span));
        let others = later.fold(Stages::NONE, |stages, write| stages | write.stages);
        if others.is_empty() {
            return;
        }
        for (span, rival) in others.iter().flat_map(|other| bank.runs(other, span)) {
            if let Some(rival) = rival.filter(|&rival| rival > own && bank.writes()[rival].has_value())
                && self.contested.last() != Some(&(stage, span, own, rival))
            {
                self.contested.push((stage, span, own, rival));
            }
        }
    }

    fn judge_unread(&mut self, uses: &StageUse, bank: &Bank) {
        let is_stale =
            |write: &Write| write.class != uses.class && !matches!(write.source, Source::Unmodelled(_));
        // A shader that couldn't be analysed may read any of these.
        for &span in uses.unread.spans().iter().filter(|_| !uses.shaders.is_empty()) {
            let stale = bank
                .runs(uses.stage, span)
                .filter(|run| run.1.is_some_and(|index| is_stale(&bank.writes()[index])));
            self.faults
                .extend(stale.map(|(span, writer)| (Rule::StaleRange, Some(uses.stage), span, writer)));
        }
    }
}

/// A draw, and the submit that it runs in.
#[derive(Clone, Copy)]
pub(crate) struct Occasion<'a> {
    pub machine: &'a Machine,
    pub catalog: &'a Catalog,
    pub point: BindPoint,
    pub submit_command: u64,
}

/// Judges draws, and keeps what serves again.
#[derive(Clone, Default)]
pub(crate) struct Judge {
    plans: [Plan; 8],
    pub judgement: Judgement,
}

impl Judge {
    #[inline(always)]
    pub fn draw(&mut self, at: Occasion<'_>) -> Result<(), Lost> {
        self.program(at.machine.bindings[at.point as usize].program.as_deref(), at)
    }

    #[inline(always)]
    fn program(&mut self, program: Option<&Program>, at: Occasion<'_>) -> Result<(), Lost> {
        let judgement = &mut self.judgement;
        judgement.faults.clear();
        (judgement.verdict, judgement.unknown, judgement.depends_on_submit) = (Verdict::Valid, None, false);
        let Some(program) = program else {
            judgement.nothing_bound(at);
            return Ok(());
        };
        let (uses, bank) = (program.uses(at.catalog), &at.machine.bank);
        let plan = &mut self.plans[program.id as usize % 8];
        if plan.key != Some((program.id, bank.shape())) {
            plan.key = Some((program.id, bank.shape()));
            plan.make(program, uses, bank);
        }
        let last_push = at.machine.last_pushes[at.point as usize]
            .as_ref()
            .filter(|push| uses.reads_anything && uses.stages.iter().any(|stage| stage.class != push.class));
        let is_plain = plan.faults.is_empty() && plan.contested.is_empty() && plan.unmodelled.is_none();
        if is_plain && last_push.is_none() && uses.unknown.is_none() && !uses.has_pointers {
            return Ok(());
        }
        judgement.look_closer(plan, uses, last_push, at)
    }

    /// Judges generated commands, whose layout is `None` if its handle was dead.
    pub fn generated(
        &mut self,
        layout: Option<&IndirectLayout>,
        set: ExecutionSetId,
        at: Occasion<'_>,
    ) -> Result<(), Lost> {
        let unknown = |reason: String| Judgement {
            verdict: Verdict::Unknown,
            unknown: Some(reason.into()),
            ..Judgement::default()
        };
        let Some(layout) = layout else {
            self.judgement = unknown("the layout of its generated commands is unknown or destroyed".into());
            return Ok(());
        };
        self.draw(at)?;
        if !layout.binds_shaders {
            return Ok(());
        }
        if at.submit_command > at.catalog.first_loss {
            return Err(Lost);
        }
        let mut bound = std::mem::take(&mut self.judgement);
        if set == ExecutionSetId::NONE {
            bound = unknown("the GPU picks its shaders".into());
        }
        for member in at.catalog.set_members(set, at.submit_command) {
            let program = if member.kind == ObjectKind::Pipeline {
                at.catalog.pipelines.get(&PipelineId(member.id)).map(|known| Arc::clone(&known.program))
            } else {
                let (mut binding, id) =
                    (at.machine.bindings[at.point as usize].clone(), ShaderObjectId(member.id));
                at.catalog.shader_objects.get(&id).and_then(|part| {
                    binding.set_shader(part.entry.stage, id);
                    shader_program(&binding.shaders, at.catalog)
                })
            };
            self.program(program.as_deref(), at)?;
            if self.judgement.verdict != bound.verdict {
                let (name, verdict) = (at.catalog.describe(member), self.judgement.verdict);
                let others = format!("with the bound shaders it would be {}", bound.verdict);
                bound = unknown(format!(
                    "the GPU picks its shaders from an execution set; {others}, but with {name} {verdict}"
                ));
                break;
            }
        }
        self.judgement = Judgement { depends_on_submit: true, ..bound };
        Ok(())
    }
}

impl Judgement {
    fn depends_on(&mut self, mechanism: Mechanism) {
        self.unknown =
            Some(format!("it depends on {}, which pcreplay doesn't model", mechanism.extension()).into());
    }

    #[cold]
    fn nothing_bound(&mut self, at: Occasion<'_>) {
        if at.point == BindPoint::Other {
            self.unknown = Some("it runs an execution graph, which pcreplay doesn't model".into());
        } else if at.machine.inherits {
            self.depends_on(Mechanism::Inheritance);
        } else {
            self.faults.push(Fault::of_draw(Rule::NoPipeline));
        }
        self.conclude(false);
    }

    /// Adds what depends on values, or on which command wrote them.
    #[inline(never)]
    fn look_closer(
        &mut self,
        plan: &Plan,
        uses: &Uses,
        last_push: Option<&Write>,
        at: Occasion<'_>,
    ) -> Result<(), Lost> {
        let bank = &at.machine.bank;
        let write = |index: usize| bank.writes()[index];
        self.faults.extend(plan.faults.iter().map(|&(rule, stage, span, by)| Fault {
            rule,
            stage,
            span,
            culprit: by.map(write),
        }));
        for &(stage, span, own, rival) in &plan.contested {
            let differs = |pair: (&u8, &u8)| pair.0 != pair.1;
            let mut pairs = bank.bytes(own, span).iter().zip(bank.bytes(rival, span));
            if let (Some(first), Some(last)) = (pairs.clone().position(differs), pairs.rposition(differs)) {
                let words = Span {
                    start: (span.start + first as u32) & !3,
                    end: (span.start + last as u32 + 4) & !3,
                };
                let span = words.within(span);
                self.faults.push(Fault {
                    rule: Rule::SharedBank,
                    stage: Some(stage),
                    span,
                    culprit: Some(write(rival)),
                });
            }
        }
        let is_said = [Rule::Unset, Rule::IncompatibleLayout, Rule::StaleRange]
            .into_iter()
            .any(|rule| self.breaks(rule));
        if last_push.is_some() && !is_said {
            self.faults.push(Fault { culprit: last_push.copied(), ..Fault::of_draw(Rule::LastPush) });
        }
        if uses.has_pointers {
            self.check_addresses(uses, at)?;
        }
        self.unknown = uses.unknown.clone();
        if let Some(mechanism) = plan.unmodelled {
            self.depends_on(mechanism);
        }
        self.conclude(at.machine.device.maintenance4);
        Ok(())
    }

    fn check_addresses(&mut self, uses: &Uses, at: Occasion<'_>) -> Result<(), Lost> {
        if at.submit_command > at.catalog.first_loss {
            return Err(Lost);
        }
        self.depends_on_submit = true;
        let bank = &at.machine.bank;
        for (stage, &offset) in
            uses.stages.iter().flat_map(|stage| stage.pointers.iter().map(move |offset| (stage, offset)))
        {
            let (span, culprit) = (Span::sized(offset, 8), bank.writer(stage.stage, offset).copied());
            // What another layout left behind was never meant as this address.
            let is_own = culprit.map_or(Class::UNKNOWN, |write| write.class) == stage.class;
            if let Some(address @ 1..) = bank.value(stage.stage, span).filter(|_| is_own)
                && at
                    .catalog
                    .addresses
                    .find(at.machine.device.id, address, at.submit_command)
                    .is_none_or(|target| target.destroyed.is_some())
            {
                self.faults.push(Fault {
                    rule: Rule::DanglingAddress,
                    stage: Some(stage.stage),
                    span,
                    culprit,
                });
            }
        }
        Ok(())
    }
}
