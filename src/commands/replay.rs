//! `pcreplay replay`: the flags, the edits, and the choice between probe and frame replay.

use super::{replay_frames, replay_probe};
use crate::output::Status;
use crate::traces;
use anyhow::{Result, ensure};
use pcreplay_analysis::{Keep, ShaderSource};
use std::collections::BTreeMap;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  pcreplay trace.bin
  pcreplay trace.bin --device all
  pcreplay trace.bin --frames 2-3 --json
  pcreplay trace.bin --screenshots shots
  pcreplay trace.bin --until 42 --mark --screenshots shots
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
    /// Write a full trace's frames there, as frame-N.png, and open no window
    #[arg(long, value_name = "DIR", conflicts_with_all = ["probe", "json"])]
    screenshots: Option<PathBuf>,
    /// Write one picture: the colour target after the last draw at or before this command. Join several with commas
    #[arg(
        long,
        value_name = "COMMAND",
        value_delimiter = ',',
        requires = "screenshots",
        conflicts_with = "frames"
    )]
    until: Vec<u64>,
    /// Tint the pixels that this draw wrote
    #[arg(long, requires = "until")]
    mark: bool,
    /// Change a member's value at a push or draw first, or a specialization constant of a draw's shaders; may be repeated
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
    args.save.iter().try_for_each(|target| traces::check_target(&args.trace, target))?;
    let original = args.shared.policy.types.open(&args.trace)?;
    let on_all = args.shared.device.as_deref() == Some("all");
    let is_probe = args.probe || args.shared.json || on_all || !original.reader().is_full();
    if args.screenshots.is_some() {
        ensure!(original.reader().is_full(), pcreplay_frame_replayer::Error::NotFull);
        ensure!(!on_all, "--screenshots needs one device, and not --device all");
    }
    // A fix adds commands, so the number is the original's.
    let until =
        args.until.iter().map(|&command| Ok((command, replay_frames::last_draw(&original, command)?)));
    let until: BTreeMap<_, _> = until.collect::<Result<_>>()?;
    let edits = traces::edits(&original, &args.set, &args.fix)?;
    let trace = if edits.is_empty() && args.save.is_none() {
        original
    } else {
        let scratch = tempfile::tempdir()?;
        let path = args.save.clone().unwrap_or_else(|| scratch.path().join("edited.bin"));
        traces::write(&original, Keep::ALL, ShaderSource::Keep, &edits, &path)?;
        pcreplay_analysis::Trace::open(path)?.with_host_types(original.host_types())
    };
    if is_probe {
        return replay_probe::run(&args.trace, &trace, &args.shared);
    }
    match args.screenshots.as_deref() {
        Some(folder) if !until.is_empty() => {
            replay_frames::single_draws(&trace, &args.shared, &until, args.mark, folder)
        }
        folder => replay_frames::run(&args.trace, &trace, &args.shared, folder),
    }
}
