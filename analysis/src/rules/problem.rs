//! Puts what a command does wrong into words: what, which command caused it, and what to do.

use super::calls::{BrokenClause, ClauseText};
use super::{Check, Words};
use crate::text::capitalised;
use crate::{CompatibilityClass, DrawStep, Fault, Rule, Severity, Span, Step, What};
use pcreplay_formats::{Command, DrawCall, Event, PushFlags, PushHeader, Stage, Stages};

/// One rule that one command breaks.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    /// The rule.
    pub rule: Rule,
    /// How bad it is.
    pub severity: Severity,
    /// The valid-usage id, where the specification has one.
    pub vuid: Option<String>,
    /// What is wrong, safe to print.
    pub what: String,
    /// What to do, safe to print.
    pub fix: String,
    /// The earlier command that caused it.
    pub cause: Option<u64>,
}

/// What tells one bug from another. Problems with equal topics are one finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Topic(Kind, Severity);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kind {
    Draw {
        rule: Rule,
        call: DrawCall,
        program: Option<u32>,
        stage: Option<Stage>,
        blamed: Option<CompatibilityClass>,
    },
    Push {
        clause: BrokenClause,
        class: Option<CompatibilityClass>,
        stages: Stages,
        span: Span,
        flags: PushFlags,
    },
    Ranges {
        clause: BrokenClause,
        class: Option<CompatibilityClass>,
        is_shader_object: bool,
    },
}

fn push_of<'a>(step: &'a Step<'_>) -> Option<&'a PushHeader> {
    match &step.what {
        What::Command(Command::Push(push)) => Some(&push.header),
        What::Event(Event::StrayPush(push)) => Some(&push.header),
        _ => None,
    }
}

/// Gives each topic of a step's problems to `each`, once.
pub(crate) fn topics(step: &Step<'_>, mut each: impl FnMut(Topic)) {
    for clause in step.call_faults.iter() {
        let kind = match (push_of(step), &step.what) {
            (Some(&PushHeader { layout, stages, offset, size, flags }), _) => Kind::Push {
                clause,
                class: step.catalog().class(layout),
                stages,
                span: Span::sized(offset, size),
                flags,
            },
            (_, What::Event(Event::CreateShaderObject(object))) => {
                let class = step.catalog().shader_objects.get(&object.id).map(|part| part.class);
                Kind::Ranges { clause, class, is_shader_object: true }
            }
            (_, What::Event(Event::CreateLayout(layout))) => {
                Kind::Ranges { clause, class: step.catalog().class(layout.id), is_shader_object: false }
            }
            _ => continue,
        };
        each(Topic(kind, clause.rule.severity(false)));
    }
    let Some(draw) = step.draw() else { return };
    let (call, program) = (draw.draw.call, draw.program().map(|program| program.id));
    for faults in draw.judgement.faults.chunk_by(|a, b| a.rule == b.rule) {
        // The stages that break a rule share a finding, unless their VUIDs differ.
        let vuid = |fault: &Fault| faults[0].rule.draw_check().and_then(|check| (check.vuid)(&draw, fault));
        for fault in faults.chunk_by(|a, b| a.stage == b.stage || vuid(a) == vuid(b)).map(|faults| &faults[0])
        {
            let blamed = fault.culprit.map(|write| write.class);
            let kind = Kind::Draw { rule: fault.rule, call, program, stage: fault.stage, blamed };
            each(Topic(kind, fault.rule.severity(step.machine.device.maintenance4)));
        }
    }
    if draw.judgement.unknown.is_some() {
        each(Topic(
            Kind::Draw { rule: Rule::Unknown, call, program, stage: None, blamed: None },
            Severity::Note,
        ));
    }
}

impl Topic {
    pub fn severity(self) -> Severity {
        self.1
    }

    /// `None` if `step` doesn't have this topic.
    pub fn explain(self, step: &Step<'_>) -> Option<Problem> {
        let catalog = step.catalog();
        let (clause, subject, class, is_newer_call) = match self.0 {
            Kind::Draw { rule, stage, .. } => return step.draw()?.explain(rule, stage, self.1),
            Kind::Push { clause, class, stages, span, flags } => {
                let layout = catalog.describe(push_of(step)?.layout);
                let subject = format!("A push of {stages} {span} through {layout}");
                (clause, subject, class, flags.has(PushFlags::INFO_STRUCT))
            }
            Kind::Ranges { clause, class, is_shader_object } => match step.what {
                What::Event(Event::CreateShaderObject(object)) => {
                    (clause, catalog.describe(object.id), class, is_shader_object)
                }
                What::Event(Event::CreateLayout(layout)) => {
                    (clause, catalog.describe(layout.id), class, is_shader_object)
                }
                _ => return None,
            },
        };
        let (ClauseText { wrong, fix, .. }, vuid) = clause.describe(is_newer_call)?;
        let ranges = class
            .filter(|&class| class != CompatibilityClass::UNKNOWN)
            .map(|class| format!(" ({})", catalog.describe_ranges(class)));
        let limit = step.device().filter(|_| wrong.ends_with("maxPushConstantsSize"));
        let limit = limit.map(|device| format!(" of {}", device.max_push_constants_size)).unwrap_or_default();
        let what = capitalised(&format!("{subject}{} {wrong}{limit}.", ranges.unwrap_or_default()));
        Some(Problem { rule: clause.rule, severity: self.1, vuid, what, fix: fix.to_string(), cause: None })
    }
}

impl DrawStep<'_> {
    fn explain(&self, rule: Rule, stage: Option<Stage>, severity: Severity) -> Option<Problem> {
        let check = match &rule.definition().check {
            Check::Unjudged(explain) => {
                let Words { what, fix } = explain(self, self.judgement.unknown.as_ref()?);
                return Some(Problem { rule, severity, vuid: None, what, fix, cause: None });
            }
            _ => rule.draw_check()?,
        };
        let faults = || self.judgement.faults.iter().filter(|fault| fault.rule == rule);
        let first = faults().find(|fault| fault.stage == stage)?;
        let Words { mut what, fix } = (check.explain)(self, first)?;
        let others: Stages =
            faults().filter(|fault| fault.stage != stage).filter_map(|fault| fault.stage).collect();
        if !others.is_empty() {
            what += &format!(" The same rule is broken for {others}.");
        }
        let (vuid, cause) = ((check.vuid)(self, first), first.culprit.map(|write| write.command));
        Some(Problem { rule, severity, vuid, what, fix, cause })
    }
}
