//! Joins the findings that one mistake causes.

use crate::rules::{Rule, Severity};
use crate::walk::Finding;

/// Joining takes time in the square of their number, and nobody reads more.
const MOST_JOINED: usize = 2048;

/// The rules that name a cause, the deepest first. Any other names an effect.
const CAUSES: [Rule; 7] = [
    Rule::HostLayout,
    Rule::PastVariable,
    Rule::StageClash,
    Rule::BadLayout,
    Rule::OutOfRange,
    Rule::BlockPastRange,
    Rule::BadPush,
];

/// One mistake, with a finding for each rule that it breaks.
#[derive(Clone, Debug, PartialEq)]
pub struct Bug {
    /// The one that names the cause comes first. There is at least one.
    pub findings: Vec<Finding>,
}

fn has_same_cause(cause: &Finding, effect: &Finding) -> bool {
    let (rule, other, a, b) =
        (cause.problem.rule, effect.problem.rule, &cause.problem.subject, &effect.problem.subject);
    let shares_bytes = a.bytes.zip(b.bytes).is_some_and(|(a, b)| a.0 == b.0 && a.1.overlaps(b.1));
    match (rule, other) {
        (Rule::HostLayout, Rule::HostLayout) => false,
        (Rule::HostLayout | Rule::PastVariable, _) => a.host != 0 && a.host == b.host,
        (Rule::BadPush, Rule::BadPush) | (Rule::BadLayout, Rule::BadLayout) => {
            cause.first_command == effect.first_command
        }
        (Rule::OutOfRange | Rule::BlockPastRange, Rule::BadPush) => shares_bytes,
        // A push through no known layout is compatible with none.
        (Rule::BadPush, Rule::IncompatibleLayout) => {
            effect.problem.cause == Some(cause.first_command)
                && cause.problem.vuid.as_ref().is_some_and(|it| it.ends_with("layout-parameter"))
        }
        (Rule::BadPush, Rule::Unset) => {
            shares_bytes
                && cause.first_frame == effect.first_frame
                && cause.first_command < effect.first_command
        }
        _ => false,
    }
}

impl Bug {
    /// Groups findings. The worst bugs come first, and then they are in order of appearance.
    pub fn group(mut findings: Vec<Finding>) -> Vec<Self> {
        findings.sort_by_key(|finding| {
            CAUSES.iter().position(|&rule| rule == finding.problem.rule).unwrap_or(CAUSES.len())
        });
        let mut bugs: Vec<Self> = Vec::new();
        for (index, finding) in findings.into_iter().enumerate() {
            let explains = |bug: &&mut Self| bug.findings.iter().any(|cause| has_same_cause(cause, &finding));
            match bugs.iter_mut().take_while(|_| index < MOST_JOINED).find(explains) {
                Some(bug) => bug.findings.push(finding),
                None => bugs.push(Self { findings: vec![finding] }),
            }
        }
        bugs.sort_by_key(|bug| (std::cmp::Reverse(bug.severity()), bug.cause().first_command));
        bugs
    }

    /// The finding that names its cause.
    pub fn cause(&self) -> &Finding {
        &self.findings[0]
    }

    /// That of its worst finding.
    pub fn severity(&self) -> Severity {
        self.findings.iter().map(|finding| finding.problem.severity).fold(Severity::Note, Severity::max)
    }
}
