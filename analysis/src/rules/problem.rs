//! Puts what a command does wrong into words: what, which command caused it, and what to do.

use super::calls::{BrokenClause, CallForm, ClauseText};
use super::words::Subject;
use super::{Check, Words};
use crate::base::{Span, capitalised, printable};
use crate::catalog::CompatibilityClass;
use crate::host::{HostCause, Site};
use crate::rules::{DrawStep, Fault, Rule, Severity, Step, What};
use pcreplay_formats::{DrawCall, Event, PushFlags, PushHeader, Stage, Stages};
use std::collections::BTreeSet;

/// One rule that one command breaks.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub rule: Rule,
    pub severity: Severity,
    /// The valid-usage id, where the specification has one.
    pub vuid: Option<String>,
    /// What is wrong in a few words, safe to print.
    pub title: String,
    /// How the host's type is to blame, if it is.
    pub host_cause: Option<HostCause>,
    /// What the command does wrong, safe to print. It is empty where the host's type says all.
    pub violation: String,
    /// What to do, safe to print. It is empty where the cause is not certain.
    pub fix: String,
    /// The earlier command that caused it.
    pub cause: Option<u64>,
    /// The places in the program that bear on it, the most guilty first.
    pub sites: Vec<Site>,
    pub(crate) subject: Subject,
}

impl Problem {
    fn new(rule: Rule, severity: Severity, vuid: Option<String>, cause: Option<u64>, words: Words) -> Self {
        let Words { title, what, fix, sites, host_cause, subject } = words;
        let [title, violation, fix] = [title, what, fix].map(|text| printable(text.trim_start()));
        Self { rule, severity, vuid, title, host_cause, violation, fix, cause, sites, subject }
    }

    /// That of a struct that doesn't match a block, whether or not it is ever copied there.
    pub(crate) fn of_layout(cause: HostCause) -> Self {
        let rule = Rule::HostLayout;
        Self::new(rule, rule.severity(false), None, None, Words::new("", "", "", Vec::new()).caused_by(cause))
    }

    /// What it adds to an earlier problem of the same bug.
    pub fn what_beyond(&self, earlier: &Self) -> String {
        if self.repeats(earlier) { self.violation.clone() } else { self.what() }
    }

    /// Whether it starts with all that an earlier problem of the same bug says.
    pub fn repeats(&self, earlier: &Self) -> bool {
        self.host_cause.is_some() && self.host_cause == earlier.host_cause && earlier.violation.is_empty()
    }

    /// All that is wrong, the cause first. It is safe to print.
    pub fn what(&self) -> String {
        let cause = self.host_cause.as_ref().map(HostCause::to_string).unwrap_or_default();
        format!("{cause} {}", self.violation).trim().to_owned()
    }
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
        /// The host's object, where that is what breaks the rule.
        identity: u64,
    },
    /// A cause that many kinds of draw may share.
    Cause {
        rule: Rule,
        identity: u64,
    },
    Creation {
        rule: Rule,
        identity: u64,
    },
    Ranges {
        clause: BrokenClause,
        class: Option<CompatibilityClass>,
        is_shader_object: bool,
    },
}

/// Gives each topic of a step's problems to `each`, once.
pub(crate) fn topics(step: &Step<'_>, mut each: impl FnMut(Topic)) {
    for clause in step.call_faults.iter() {
        if let Some((Check::Creation(check), creation)) =
            step.creation().map(|it| (&clause.rule.definition().check, it))
        {
            let identities = BTreeSet::from_iter(check(&creation).iter().map(|broken| broken.identity));
            let topic =
                |identity| Topic(Kind::Creation { rule: clause.rule, identity }, clause.rule.severity(false));
            identities.into_iter().map(topic).for_each(&mut each);
            continue;
        }
        let kind = match (step.push(), &step.what) {
            (Some(PushHeader { layout, stages, offset, size, flags }), _) => Kind::Push {
                clause,
                class: step.catalog().class(layout),
                stages,
                span: Span::sized(offset, size),
                flags,
                identity: step
                    .variables()
                    .first()
                    .filter(|_| clause.rule == Rule::PastVariable)
                    .map_or(0, crate::host::identity),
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
    for faults in [&draw.judgement.faults, &draw.judgement.notes]
        .into_iter()
        .flat_map(|it| it.chunk_by(|a, b| (a.rule, a.severity) == (b.rule, b.severity)))
    {
        if faults[0].identity != 0 {
            for (index, &Fault { rule, identity, .. }) in faults.iter().enumerate() {
                if faults[..index].iter().all(|earlier| earlier.identity != identity) {
                    each(Topic(Kind::Cause { rule, identity }, rule.severity(false)));
                }
            }
            continue;
        }
        // The stages that break a rule share a finding, unless their VUIDs differ.
        let vuid = |fault: &Fault| faults[0].rule.draw_check().and_then(|check| (check.vuid)(&draw, fault));
        for fault in faults.chunk_by(|a, b| a.stage == b.stage || vuid(a) == vuid(b)).map(|faults| &faults[0])
        {
            let blamed = fault.culprit.map(|write| write.class);
            let kind = Kind::Draw { rule: fault.rule, call, program, stage: fault.stage, blamed };
            each(Topic(kind, fault.severity));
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
        let form = |is_newer: bool| if is_newer { CallForm::Newer } else { CallForm::Older };
        let (clause, kind, subject, class, form) = match self.0 {
            Kind::Draw { rule, stage, .. } => {
                return step.draw()?.explain(rule, self.1, |fault| fault.stage == stage);
            }
            Kind::Cause { rule, identity } => {
                return step.draw()?.explain(rule, self.1, |fault| fault.identity == identity);
            }
            Kind::Push { clause, class: Some(CompatibilityClass::PUSH_DATA), span, .. } => {
                (clause, "a push", format!("A push of data to bytes {span}"), None, CallForm::PushData)
            }
            Kind::Push { clause, class, stages, span, flags, .. } => {
                let subject =
                    format!("A push of {stages} {span} through {}", catalog.describe(step.push()?.layout));
                (clause, "a push", subject, class, form(flags.has(PushFlags::INFO_STRUCT)))
            }
            Kind::Ranges { clause, class, is_shader_object } => {
                let What::Event(event) = step.what else { return None };
                let kind = if is_shader_object { "a shader object" } else { "a layout" };
                (
                    clause,
                    kind,
                    catalog.describe(crate::catalog::created(event)?),
                    class,
                    form(is_shader_object),
                )
            }
            Kind::Creation { rule, identity } => {
                let Check::Creation(check) = rule.definition().check else { return None };
                let broken =
                    check(&step.creation()?).into_iter().find(|broken| broken.identity == identity)?;
                return Some(Problem::new(rule, self.1, broken.vuid, None, broken.words));
            }
        };
        let (ClauseText { ending, wrong, fix }, vuid, refine) = clause.describe(form)?;
        let ranges = class
            .filter(|&class| class != CompatibilityClass::UNKNOWN)
            .map(|class| format!(" ({})", catalog.describe_ranges(class)));
        let limit = step.device().and_then(|device| match wrong.rsplit(' ').next()? {
            "maxPushConstantsSize" => Some(device.max_push_constants_size),
            "maxPushDataSize" => catalog.push_data_limit(device.id),
            _ => None,
        });
        let limit = limit.map(|bytes| format!(" of {bytes}")).unwrap_or_default();
        let what = capitalised(&format!("{subject}{} {wrong}{limit}.", ranges.unwrap_or_default()));
        let mut words = Words::new(format!("{kind} {wrong}"), what, *fix, step.site().into_iter().collect());
        refine(step, ending, &mut words);
        Some(Problem::new(clause.rule, self.1, vuid, None, words))
    }
}

impl DrawStep<'_> {
    fn explain(&self, rule: Rule, severity: Severity, is_meant: impl Fn(&Fault) -> bool) -> Option<Problem> {
        let check = match &rule.definition().check {
            Check::Unjudged(explain) => {
                return Some(Problem::new(
                    rule,
                    severity,
                    None,
                    None,
                    explain(self, self.judgement.unknown.as_ref()?),
                ));
            }
            _ => rule.draw_check()?,
        };
        let is_alike = |fault: &&Fault| (fault.rule, fault.severity) == (rule, severity);
        let faults = || self.judgement.faults.iter().chain(&self.judgement.notes).filter(is_alike);
        let first = faults().find(|fault| is_meant(fault))?;
        let mut words = (check.explain)(self, first)?;
        let others = faults().filter(|fault| fault.stage != first.stage && fault.identity == first.identity);
        let others: Stages = others.filter_map(|fault| fault.stage).collect();
        if !others.is_empty() {
            words.what += &format!(" The same rule is broken for {others}.");
        }
        Some(Problem::new(
            rule,
            severity,
            (check.vuid)(self, first),
            first.culprit.map(|write| write.command),
            words,
        ))
    }
}
