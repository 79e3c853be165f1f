//! `pcreplay replay`: the flags, the edits, and the choice between probe and frame replay.

use super::replay_probe;
use crate::output::Status;
use crate::traces;
use anyhow::Result;
use pcreplay_analysis::Keep;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  pcreplay trace.bin
  pcreplay trace.bin --device all
  pcreplay trace.bin --frames 2-3 --json
  pcreplay trace.bin --set 42:opacity=0.5 --screenshots shots";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The trace
    trace: PathBuf,
    #[command(flatten)]
    shared: replay_probe::Args,
    /// Do a probe replay, even of a full trace
    #[arg(long)]
    probe: bool,
    /// Change a member's value at a push or draw first; may be repeated
    #[arg(long, value_name = "COMMAND:MEMBER=VALUE")]
    set: Vec<String>,
    /// Apply the suggested fix for the draw at this command first; may be repeated
    #[arg(long, value_name = "COMMAND")]
    fix: Vec<u64>,
    /// Keep the trace that --set and --fix make, in this file
    #[arg(long, value_name = "TRACE")]
    save: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<Status> {
    let original = traces::open(&args.trace)?;
    let edits = traces::edits(&original, &args.set, &args.fix)?;
    let trace = if edits.is_empty() && args.save.is_none() {
        original
    } else {
        let scratch = tempfile::tempdir()?;
        let path = args.save.clone().unwrap_or_else(|| scratch.path().join("edited.bin"));
        traces::write(&original, &args.trace, Keep::ALL, &edits, &path)?;
        pcreplay_analysis::Trace::open(path)?
    };
    replay_probe::run(&args.trace, &trace, &args.shared)
}
