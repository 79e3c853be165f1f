//! `pcreplay explain`, which prints a rule's manual.

use crate::output::{self, BOLD, Status};
use anyhow::{Context, Result};
use pcreplay_analysis::Rule;
use std::io::Write;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pcreplay explain incompatible-layout\n  pcreplay explain VUID-vkCmdPushConstants-offset-01796"
)]
pub struct Args {
    /// A rule's name or a VUID; with none, the rules are listed
    rule: Option<String>,
}

/// A rule's first sentence.
pub fn gist(rule: Rule) -> String {
    rule.manual().replace('\n', " ").split_inclusive(". ").next().unwrap_or_default().trim().to_owned()
}

/// The rules that `wanted` names. A VUID goes by its last part, which all commands that share it have in common.
fn find(wanted: &str) -> Vec<Rule> {
    let ending =
        wanted.strip_prefix("VUID-").and_then(|vuid| vuid.rsplit('-').next()).map(|last| format!("-{last}`"));
    let is_meant = |&rule: &Rule| {
        rule.name().eq_ignore_ascii_case(wanted)
            || ending.as_ref().is_some_and(|ending| rule.manual().contains(ending))
    };
    Rule::all().filter(is_meant).collect()
}

pub fn run(args: &Args) -> Result<Status> {
    let mut out = output::text();
    match &args.rule {
        None => Rule::all().try_for_each(|rule| writeln!(out, "{BOLD}{rule:20}{BOLD:#}{}", gist(rule)))?,
        Some(wanted) => {
            let rules = find(wanted);
            let names = || Rule::all().map(Rule::name).collect::<Vec<_>>().join(", ");
            rules
                .first()
                .with_context(|| format!("there is no rule {wanted:?}; the rules are: {}", names()))?;
            for rule in rules {
                writeln!(out, "{BOLD}{rule}{BOLD:#}\n")?;
                for (index, part) in rule.manual().split("```").enumerate() {
                    let is_code = index % 2 == 1;
                    let mut lines = part.lines().skip(usize::from(index > 0));
                    lines
                        .try_for_each(|line| writeln!(out, "{}{line}", if is_code { "    " } else { "" }))?;
                }
                writeln!(out)?;
            }
        }
    }
    out.flush()?;
    Ok(Status::FINE)
}
