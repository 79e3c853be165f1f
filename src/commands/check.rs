//! `pcreplay check`

use crate::output::{self, Status, shown};
use crate::reports::findings::Policy;
use crate::reports::{ci, json, junit, sarif, text};
use crate::traces;
use anyhow::{Context, Result};
use pcreplay_analysis::{Bug, Summary, Trace};
use std::io::Write;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  pcreplay check trace.bin
  pcreplay check --strict --allow last-push trace.bin
  pcreplay check --format sarif trace.bin > pcreplay.sarif";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    Sarif,
    Junit,
}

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
        Format::Json => json::print(&mut out, &ci::json(&bugs, &host_types)),
        Format::Sarif => json::print(&mut out, &sarif::report(path, &bugs, &host_types)),
        Format::Junit => junit::print(&mut out, path, &bugs, &host_types, policy),
    };
    output::ignore_closed_pipe(printed.and_then(|()| out.flush()))?;
    Ok(policy.status(&summary))
}
