//! Which findings count, and what they mean for the exit status.

use crate::output::Status;
use pcreplay_analysis::{Finding, Rule, Severity, Summary, Verdict, count_of};

/// Which findings count.
#[derive(clap::Args, Default)]
pub struct Policy {
    /// Fail on warnings too
    #[arg(long)]
    pub strict: bool,
    /// Silence a rule, by its name or a VUID; may be repeated
    #[arg(long, value_name = "RULE", value_delimiter = ',', value_parser = rule_or_vuid)]
    pub allow: Vec<String>,
    /// Show every frame of a finding's stack
    #[arg(long)]
    pub whole_stacks: bool,
    #[command(flatten)]
    pub types: crate::traces::HostTypeArgs,
}

fn rule_or_vuid(text: &str) -> Result<String, String> {
    if text.starts_with("VUID-") || Rule::all().any(|rule| rule.name() == text) {
        return Ok(text.to_owned());
    }
    Err(format!("the rules are: {}", Rule::all().map(Rule::name).collect::<Vec<_>>().join(", ")))
}

impl Policy {
    pub fn allows(&self, Finding { problem, .. }: &Finding) -> bool {
        self.allow.iter().any(|name| name == problem.rule.name() || Some(name) == problem.vuid.as_ref())
    }

    /// The findings that aren't silenced.
    pub fn findings(&self, summary: &Summary) -> Vec<Finding> {
        summary.findings().into_iter().filter(|finding| !self.allows(finding)).collect()
    }

    pub fn fails(&self, finding: &Finding) -> bool {
        finding.problem.severity >= if self.strict { Severity::Warning } else { Severity::Error }
    }

    /// A damaged trace can't be called clean.
    pub fn status(&self, summary: &Summary) -> Status {
        match self.findings(summary).iter().any(|finding| self.fails(finding)) {
            false if summary.damage().next().is_some() => Status::FAILED,
            fails => Status::found_if(fails),
        }
    }
}

/// What is wrong and what to do, in one text.
pub fn message(finding: &Finding) -> String {
    format!("{} {}", finding.problem.what(), finding.problem.fix).trim_end().to_owned()
}

/// `scene.frag.spv and 99 more`.
pub fn shaders(all: &[std::sync::Arc<str>]) -> String {
    match all {
        [first, others @ ..] if !others.is_empty() => format!("{first} and {} more", others.len()),
        _ => all.concat(),
    }
}

/// Where it first occurs, and how often.
pub fn place(finding: &Finding) -> String {
    if !finding.shaders.is_empty() {
        return shaders(&finding.shaders);
    }
    let label = if finding.label.is_empty() { String::new() } else { format!(", in \"{}\"", finding.label) };
    let often =
        if finding.count == 1 { String::new() } else { format!("{} times, first at ", finding.count) };
    format!("{often}command {}, frame {}{label}", finding.first_command, finding.first_frame)
}

/// `13 draws: 12 valid, 1 invalid`.
pub fn verdicts(summary: &Summary) -> String {
    let counts = summary.verdicts();
    let kinds = [
        (Verdict::Valid, "valid"),
        (Verdict::Warning, "with a warning"),
        (Verdict::Invalid, "invalid"),
        (Verdict::Unknown, "unknown"),
    ];
    let present = kinds.into_iter().filter(|kind| counts.get(kind.0) > 0);
    let parts: Vec<String> =
        present.map(|(verdict, words)| format!("{} {words}", counts.get(verdict))).collect();
    let colon = if parts.is_empty() { "" } else { ": " };
    format!("{}{colon}{}", count_of(counts.total(), "draw"), parts.join(", "))
}
