//! `pcreplay replay`: the flags, the edits, and the choice between probe and frame replay.

use super::replay_draws::{self, Wanted};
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
  pcreplay trace.bin --frames 2-2 --pixel 320,240
  pcreplay trace.bin --until 42 --buffers
  pcreplay trace.bin --set 42:opacity=0.5 --screenshots shots";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("result").multiple(true).conflicts_with("probe"))]
pub struct Args {
    /// The trace
    trace: PathBuf,
    #[command(flatten)]
    shared: replay_probe::Args,
    /// Do a probe replay, even of a full trace
    #[arg(long)]
    probe: bool,
    /// Write a full trace's frames there, as frame-N.png, and open no window
    #[arg(long, value_name = "DIR", group = "result", conflicts_with = "json")]
    screenshots: Option<PathBuf>,
    /// Stop at the last draw at or before this command, for its picture, pixel or buffers. Join several with commas
    #[arg(
        long,
        value_name = "COMMAND",
        value_delimiter = ',',
        requires = "result",
        conflicts_with = "frames"
    )]
    until: Vec<u64>,
    /// Tint the pixels that this draw wrote
    #[arg(long, requires_all = ["until", "screenshots"])]
    mark: bool,
    /// List the draws that wrote this pixel: of the picture at --until, else of each of --frames, else of the last frame
    #[arg(long, value_name = "X,Y", group = "result", value_parser = pixel, allow_hyphen_values = true)]
    pixel: Option<[u32; 2]>,
    /// Show the buffers that the draw at --until uses, before and after it
    #[arg(long, group = "result", requires = "until")]
    buffers: bool,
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

fn pixel(text: &str) -> Result<[u32; 2], &'static str> {
    let parsed =
        text.split_once(',').and_then(|(x, y)| Some([x.trim().parse().ok()?, y.trim().parse().ok()?]));
    parsed.ok_or("expected a column and a row, counted from 0 at the top left, such as 320,240")
}

pub fn run(args: &Args) -> Result<Status> {
    args.save.iter().try_for_each(|target| traces::check_target(&args.trace, target))?;
    let original = args.shared.policy.types.open(&args.trace)?;
    let on_all = args.shared.device.as_deref() == Some("all");
    let wanted = Wanted {
        screenshots: args.screenshots.as_deref(),
        mark: args.mark,
        pixel: args.pixel,
        buffers: args.buffers,
    };
    let needs_frames = wanted.screenshots.is_some() || wanted.pixel.is_some() || wanted.buffers;
    if needs_frames {
        ensure!(original.reader().is_full(), pcreplay_frame_replayer::Error::NotFull);
        ensure!(!on_all, "--screenshots, --pixel and --buffers need one device, and not --device all");
    }
    let is_probe =
        !needs_frames && (args.probe || args.shared.json || on_all || !original.reader().is_full());
    // A fix adds commands, so the number is the original's.
    let until = args.until.iter().map(|&command| Ok((command, replay_draws::last_draw(&original, command)?)));
    let until: BTreeMap<_, _> = until.collect::<Result<_>>()?;
    let edits = traces::edits(&original, &args.set, &args.fix)?;
    let trace = if edits.is_empty() && args.save.is_none() {
        original.clone()
    } else {
        let scratch = tempfile::tempdir()?;
        let path = args.save.clone().unwrap_or_else(|| scratch.path().join("edited.bin"));
        traces::write(&original, Keep::ALL, ShaderSource::Keep, &edits, &path)?;
        pcreplay_analysis::Trace::open(path)?.with_host_types(original.host_types())
    };
    if is_probe {
        return replay_probe::run(&args.trace, &trace, &args.shared);
    }
    let original = Some(&original).filter(|_| !edits.is_empty());
    match wanted.pixel {
        _ if !until.is_empty() => replay_draws::run(&trace, original, &args.shared, &until, wanted),
        Some(pixel) => {
            ensure!(wanted.screenshots.is_none(), "--pixel goes with --screenshots only at --until");
            replay_draws::pixel_of_frames(&trace, original, &args.shared, pixel)
        }
        None => replay_frames::run(&args.trace, &trace, &args.shared, wanted.screenshots),
    }
}
