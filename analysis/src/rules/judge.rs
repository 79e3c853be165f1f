//! Runs the rules at a draw, and gives its verdict.

use super::all::stage_clash::Clash;
use super::draws::{Blame, Confirm, State, Suspect};
use crate::base::Span;
use crate::catalog::{Catalog, CompatibilityClass, Program, StageUse};
use crate::host::{Coverage, Host, HostCause, HostType, Pairings};
use crate::rules::{Rule, Severity, Verdict};
use crate::state::{Bank, Lost, Machine, Source, Write};
use elsa::sync::FrozenMap;
use pcreplay_formats::{
    BindPoint, Details, Draw, ExecutionSetId, IndirectLayout, Mechanism, ObjectKind, PipelineId,
    ShaderObjectId, SiteId, Stage,
};
use std::sync::Arc;

/// Some bytes of one stage that break one rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub rule: Rule,
    /// The stage, unless the fault is the whole draw's.
    pub stage: Option<Stage>,
    /// The bytes. Empty if the fault is the whole draw's.
    pub span: Span,
    /// The write that is to blame, if one is.
    pub culprit: Option<Write>,
    pub severity: Severity,
    pub(crate) identity: u64,
}

/// What the rules say of one draw.
#[derive(Clone, Debug, Default)]
pub struct Judgement {
    /// The worst of it.
    pub verdict: Verdict,
    /// All that is wrong, in the order of the rules.
    pub faults: Vec<Fault>,
    /// The same for the rules that are notes, which leave the verdict as it is.
    pub(crate) notes: Vec<Fault>,
    /// Why the draw, or a part of it, can't be judged.
    pub unknown: Option<Arc<str>>,
    /// Whether the same recording could be judged otherwise in another submit.
    pub(crate) depends_on_submit: bool,
    /// The site of each push that no earlier draw has read, and how far its host type was compared.
    pub(crate) first_reads: Vec<(SiteId, Coverage)>,
}

impl Judgement {
    /// Each rule that is broken, once.
    pub fn rules(&self) -> impl Iterator<Item = Rule> {
        self.faults.chunk_by(|a, b| a.rule == b.rule).map(|faults| faults[0].rule)
    }

    /// Looks at each suspect with the values of this draw.
    #[inline(never)]
    fn confirm(&mut self, plan: &Plan, at: DrawContext<'_>) -> Result<(), Lost> {
        for (rule, suspect) in &plan.suspects {
            let blame = match rule.draw_check().map(|check| &check.confirm) {
                Some(Confirm::FromValues(confirm) | Confirm::FromOddValues(confirm)) => confirm(suspect, &at),
                Some(Confirm::AtSubmit(_)) if at.submit_command > at.catalog.first_loss => return Err(Lost),
                Some(Confirm::AtSubmit(confirm)) => {
                    self.depends_on_submit = true;
                    confirm(suspect, &at)
                }
                _ => Some(Blame::new(
                    suspect.span,
                    suspect.writer.map(|index| at.machine.bank.writes()[index]),
                )),
            };
            if let Some(Blame { span, culprit, identity, severity }) = blame {
                let severity = severity.unwrap_or_else(|| rule.severity(at.machine.device.maintenance4));
                let list = if severity == Severity::Note { &mut self.notes } else { &mut self.faults };
                list.push(Fault { rule: *rule, stage: suspect.stage, span, culprit, severity, identity });
            }
        }
        if self.faults.is_empty() && plan.unknown.is_none() {
            return Ok(());
        }
        let verdict = |fault: &Fault| match fault.severity {
            Severity::Error => Verdict::Invalid,
            Severity::Warning => Verdict::Warning,
            Severity::Note => Verdict::Valid,
        };
        self.unknown = plan.unknown.clone();
        let floor = if self.unknown.is_some() { Verdict::Unknown } else { Verdict::Valid };
        self.verdict = self.faults.iter().map(verdict).fold(floor, Verdict::max);
        Ok(())
    }
}

/// What the rules work out once for a whole trace, and share between its walks.
#[derive(Default)]
pub(crate) struct Memory {
    pub pairings: Pairings,
    /// By a program's id.
    pub(super) clashes: FrozenMap<u32, Vec<Clash>>,
    /// By a program's id, a stage, and the revision of what the trace says of types.
    pub(super) pointees: FrozenMap<(u32, Stage, usize), Vec<(Span, HostCause)>>,
}

impl Memory {
    pub fn new(host_types: Vec<HostType>) -> Self {
        Self { pairings: Pairings::new(host_types), ..Self::default() }
    }
}

/// All that a [`State`] depends on.
#[derive(Clone, Copy, PartialEq)]
struct Key {
    program: u32,
    shape: u64,
    sets: u64,
    last_push: Option<CompatibilityClass>,
}

/// What the rules have found in one state.
#[derive(Clone, Default)]
struct Plan {
    /// `None` if it must not be used again.
    key: Option<Key>,
    suspects: Vec<(Rule, Suspect)>,
    /// The pushes that are read, by their places in the bank.
    reads: Vec<(usize, Coverage)>,
    /// Whether a draw is valid as long as none of the suspects has an odd value.
    needs_odd_values: bool,
    /// Why the draw, or a part of it, can't be judged.
    unknown: Option<Arc<str>>,
}

impl Plan {
    #[inline(never)]
    fn make(&mut self, key: Option<Key>, program: Option<&Program>, at: DrawContext<'_>) {
        let (stages, bank) =
            (program.map_or(&[][..], |program| program.stages(at.catalog)), &at.machine.bank);
        let (sets, catalog) = (&at.machine.sets[at.point as usize], at.catalog);
        let state = State {
            program,
            stages,
            bank,
            sets,
            catalog,
            memory: at.memory,
            last_push: key.and_then(|key| key.last_push),
            suspects: &[],
        };
        (self.key, self.unknown) = (key, why_unknown(&state, at));
        self.suspects.clear();
        self.reads.clear();
        for read in state.stages.iter().flat_map(|uses| state.runs(uses, &uses.reads)) {
            let Some((writer, write)) = read.writer.zip(read.write.filter(|write| write.has_value())) else {
                continue;
            };
            let coverage = at.host(write, read.uses).map_or(Coverage::None, |host| host.coverage(read.span));
            match self.reads.iter_mut().find(|known| known.0 == writer) {
                Some(known) => known.1 = known.1.max(coverage),
                None => self.reads.push((writer, coverage)),
            }
        }
        let mut found = Vec::new();
        for rule in Rule::all().filter(|_| program.is_some() || self.unknown.is_none()) {
            if let Some(check) = rule.draw_check() {
                (check.find)(&State { suspects: &self.suspects, ..state }, &mut found);
                self.suspects.extend(found.drain(..).map(|suspect| (rule, suspect)));
            }
        }
        let needs_odd_value =
            |rule: Rule| rule.draw_check().is_some_and(|it| matches!(it.confirm, Confirm::FromOddValues(_)));
        self.needs_odd_values =
            self.unknown.is_none() && self.suspects.iter().all(|&(rule, _)| needs_odd_value(rule));
    }
}

fn why_unknown(state: &State<'_>, at: DrawContext<'_>) -> Option<Arc<str>> {
    let depends_on = |mechanism: Mechanism| {
        format!("it depends on {}, which pcreplay doesn't model", mechanism.extension()).into()
    };
    let Some(program) = state.program else {
        return match at.point {
            BindPoint::Other => Some("it runs an execution graph, which pcreplay doesn't model".into()),
            _ => at.machine.inherits.then(|| depends_on(Mechanism::Inheritance)),
        };
    };
    let unmodelled = state.reads().filter_map(|read| match read.write?.source {
        Source::Unmodelled(mechanism) => Some(mechanism),
        _ => None,
    });
    unmodelled.last().map(depends_on).or_else(|| program.uses(at.catalog).unknown.clone())
}

/// A draw, and the submit that it runs in.
#[derive(Clone, Copy)]
pub(crate) struct DrawContext<'a> {
    pub machine: &'a Machine,
    pub catalog: &'a Catalog,
    pub memory: &'a Memory,
    pub point: BindPoint,
    pub draw: Draw,
    pub details: Details,
    pub submit_command: u64,
}

impl<'a> DrawContext<'a> {
    pub fn host(&self, write: &'a Write, uses: &'a StageUse) -> Option<Host<'a>> {
        Host::of(write, uses, self.catalog, &self.memory.pairings)
    }

    /// What the stage of a suspect reads.
    pub fn stage_use(&self, suspect: &Suspect) -> Option<&'a StageUse> {
        let program = self.machine.bindings[self.point as usize].program.as_ref()?;
        program.stages(self.catalog).iter().find(|uses| Some(uses.stage) == suspect.stage)
    }
}

/// Judges draws. It keeps the plans of the last few states, because most draws repeat one of them.
#[derive(Clone, Default)]
pub(crate) struct Judge {
    plans: [Plan; 8],
    last_plan: usize,
    pub judgement: Judgement,
}

impl Judge {
    pub fn draw(&mut self, at: DrawContext<'_>) -> Result<(), Lost> {
        self.program(at.machine.bindings[at.point as usize].program.as_deref(), at)
    }

    #[inline(always)]
    fn program(&mut self, program: Option<&Program>, at: DrawContext<'_>) -> Result<(), Lost> {
        let judgement = &mut self.judgement;
        judgement.faults.clear();
        judgement.notes.clear();
        (judgement.verdict, judgement.unknown, judgement.depends_on_submit) = (Verdict::Valid, None, false);
        let last_push = at.machine.last_pushes[at.point as usize].as_ref().map(|push| push.class);
        let (shape, sets) = (at.machine.bank.shape(), at.machine.sets[at.point as usize].shape);
        let key = program.map(|program| Key { program: program.id, shape, sets, last_push });
        self.last_plan = key.map_or(0, |key| key.program as usize % self.plans.len());
        let plan = &mut self.plans[self.last_plan];
        if key.is_none() || plan.key != key {
            plan.make(key, program, at);
        }
        if plan.needs_odd_values
            && !plan.suspects.iter().any(|(_, suspect)| suspect.has_odd_value(&at.machine.bank))
        {
            Ok(())
        } else {
            judgement.confirm(plan, at)
        }
    }

    /// Lists the pushes that the last draw is the first to read.
    #[inline(always)]
    pub fn note_first_reads(&mut self, bank: &mut Bank) {
        self.judgement.first_reads.clear();
        for &(writer, coverage) in &self.plans[self.last_plan].reads {
            if bank.mark_read(writer) {
                let write = &bank.writes()[writer];
                let is_accused =
                    |fault: &Fault| fault.rule == Rule::HostLayout && fault.culprit.as_ref() == Some(write);
                let coverage = match coverage {
                    Coverage::IfAccused if self.judgement.faults.iter().any(is_accused) => Coverage::Whole,
                    Coverage::IfAccused => Coverage::None,
                    _ => coverage,
                };
                self.judgement.first_reads.push((write.site, coverage));
            }
        }
    }

    /// Judges generated commands, whose layout is `None` if its handle was dead.
    pub fn generated(
        &mut self,
        layout: Option<&IndirectLayout>,
        set: ExecutionSetId,
        at: DrawContext<'_>,
    ) -> Result<(), Lost> {
        let unknown = |reason: String| Judgement {
            verdict: Verdict::Unknown,
            unknown: Some(reason.into()),
            ..Judgement::default()
        };
        let Some(layout) = layout else {
            self.plans[self.last_plan] = Plan::default();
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
                    at.catalog.shader_program(&binding.shaders)
                })
            };
            // The rules that look at values take the shaders from the machine.
            let mut machine = at.machine.clone();
            machine.bindings[at.point as usize].program = program.clone();
            self.program(program.as_deref(), DrawContext { machine: &machine, ..at })?;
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
