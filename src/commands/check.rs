//! `pcreplay check`

use crate::output::{self, Status, shown};
use crate::reports::findings::Policy;
use crate::reports::{Format, ci, print_findings, text};
use crate::traces;
use anyhow::{Context, Result};
use pcreplay_analysis::{Bug, Rule, Summary, Trace};
use std::io::Write;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  pcreplay check trace.bin
  pcreplay check --strict --allow last-push trace.bin
  pcreplay check --format sarif trace.bin > pcreplay.sarif";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The trace
    trace: PathBuf,
    /// How to print the findings
    #[arg(long, default_value = "text")]
    format: Format,
    #[command(flatten)]
    policy: Policy,
}

pub fn run(args: &Args) -> Result<Status> {
    // The process is about to end, and freeing an engine's shaders takes a while.
    check(&ManuallyDrop::new(args.policy.types.open(&args.trace)?), &args.trace, args.format, &args.policy)
}

pub fn check(trace: &Trace, path: &Path, format: Format, policy: &Policy) -> Result<Status> {
    let summary = Summary::of(trace).with_context(|| format!("can't read {}", shown(path)))?;
    traces::report_damage(path, summary.damage());
    let mut out = output::text();
    let (bugs, host_types) = (Bug::group(policy.findings(&summary)), summary.host_types(trace.catalog()));
    let printed = match format {
        Format::Text => text::print(&mut out, trace, &summary, policy),
        _ => print_findings(
            &mut out,
            format,
            path,
            &bugs,
            &ci::Coverage::of(&host_types),
            policy,
            &Vec::from_iter(Rule::all()),
        ),
    };
    output::ignore_closed_pipe(printed.and_then(|()| out.flush()))?;
    Ok(policy.status(&summary))
}
