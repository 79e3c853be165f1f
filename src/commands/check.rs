//! `pcreplay check`

use crate::output::{self, Status, shown};
use crate::reports::findings::{self, Policy};
use crate::reports::{ci, json};
use crate::traces;
use anyhow::{Context, Result};
use pcreplay_analysis::Summary;
use std::io::Write;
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
    check(&args.trace, args.format, &args.policy)
}

pub fn check(path: &Path, format: Format, policy: &Policy) -> Result<Status> {
    let summary = Summary::of(&traces::open(path)?).with_context(|| format!("can't read {}", shown(path)))?;
    traces::report_damage(path, summary.damage());
    let (found, mut out) = (policy.findings(&summary), output::text());
    let printed = match format {
        Format::Text => findings::print(&mut out, &summary, &found),
        Format::Json => json::print(&mut out, &ci::json(&found)),
        Format::Sarif => json::print(&mut out, &ci::sarif(path, &found)),
        Format::Junit => out.write_all(ci::junit(path, &found, policy).as_bytes()),
    };
    output::ignore_closed_pipe(printed.and_then(|()| out.flush()))?;
    Ok(policy.status(&summary))
}
