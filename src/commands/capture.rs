//! `pcreplay capture`

use super::check;
use crate::layer::{Capture, Outcome, loader_settings};
use crate::os;
use crate::output::{Status, remark, shown};
use crate::reports::findings::Policy;
use anyhow::{Result, ensure};
use pcreplay_analysis::{Trace, count_of};
use pcreplay_formats::Frames;
use std::ffi::OsString;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::Command;

const EXAMPLES: &str = "\
Examples:
  pcreplay capture -- ./game --level 3
  pcreplay capture -o boss.bin --frames 600-660 --full -- ./game
  pcreplay capture --last 600 -- ./game
  pcreplay capture --check --strict -- ./render-tests";

const NEVER_LOADED: &str = "\
the layer never loaded, so there is no trace. Likely causes:
  - the program doesn't use Vulkan, or fell back to OpenGL
  - it only asked a launcher that was already running, such as Steam, to start the game
  - it runs in a sandbox or container, is 32-bit or setuid, or clears its environment
  - a launcher sets VK_IMPLICIT_LAYER_PATH, or turns implicit layers off
`pcreplay doctor` checks this machine, and VK_LOADER_DEBUG=layer shows what the loader does.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The trace to write [default: $PCREPLAY_FILE, or trace.bin]
    #[arg(short, long, value_name = "TRACE")]
    output: Option<PathBuf>,
    /// Keep only these frames, counted from 1
    #[arg(long, value_name = "A-B")]
    frames: Option<Frames>,
    /// Keep only the last frames: at least this many, and at most twice as many
    #[arg(long, value_name = "N", conflicts_with = "frames")]
    last: Option<NonZero<u64>>,
    /// Also record what is needed to draw the frames again, the program's assets included
    #[arg(long)]
    full: bool,
    /// Don't record where in the program each call came from
    #[arg(long)]
    no_sites: bool,
    /// Let the program make pipelines from shader module identifiers alone; their draws can't be judged
    #[arg(long)]
    allow_identifiers: bool,
    /// Print the findings when the program ends, and exit 1 on an error
    #[arg(long)]
    check: bool,
    #[command(flatten, next_help_heading = "With --check")]
    policy: Policy,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM", help_heading = "Arguments", value_hint = clap::ValueHint::CommandWithArguments)]
    program: Vec<OsString>,
}

pub fn run(args: &Args) -> Result<Status> {
    ensure!(
        !(args.full && args.last.is_some()),
        "--last can't go with --full: a frame's picture builds on all the frames before it, so a full trace can drop none"
    );
    let from_variable =
        || std::env::var_os("PCREPLAY_FILE").filter(|file| !file.is_empty()).map(PathBuf::from);
    let file = args.output.clone().or_else(from_variable).unwrap_or_else(|| "trace.bin".into());
    let capture = Capture {
        file: &file,
        frames: args.frames,
        last: args.last,
        full: args.full,
        no_sites: args.no_sites,
        allows_identifiers: args.allow_identifiers,
    };
    let outcome = capture.run(Command::new(&args.program[0]).args(&args.program[1..]))?;
    let (code, signal) = os::shell_status(outcome.status);
    if let Some(signal) = signal {
        remark(format_args!("the program was ended by {signal}"));
    }
    list(&outcome);
    if outcome.kept_no_frame {
        let wanted = args
            .frames
            .map_or("the first of PCREPLAY_FRAMES".into(), |frames| format!("frame {}", frames.first));
        let old = if file.is_file() { format!(", and {} is as it was", shown(&file)) } else { String::new() };
        remark(format_args!("no frame was kept: the program ended before {wanted}{old}"));
        return Ok(if code == 0 { Status::FAILED } else { Status(code) });
    }
    if !args.check {
        return Ok(Status(code));
    }
    let mut status =
        if outcome.traces.is_empty() || outcome.write_failed { Status::FAILED } else { Status::FINE };
    for path in outcome.traces.iter().map(|path| nearby(path)) {
        let checked = args
            .policy
            .types
            .open(path)
            .and_then(|trace| check::check(&trace, path, crate::reports::Format::Text, &args.policy));
        status = status.max(checked.inspect_err(crate::output::error).unwrap_or(Status::FAILED));
    }
    Ok(if code == 0 { status } else { Status(code) })
}

/// `path` from the working folder, if it lies there.
fn nearby(path: &Path) -> &Path {
    std::env::current_dir().ok().and_then(|folder| path.strip_prefix(folder).ok()).unwrap_or(path)
}

fn list(outcome: &Outcome) {
    if !outcome.layer_loaded {
        match loader_settings::advice() {
            Some(advice) => remark(format_args!("the layer never loaded, so there is no trace. {advice}.")),
            None => remark(NEVER_LOADED),
        }
    } else if outcome.traces.is_empty() && !outcome.write_failed && !outcome.kept_no_frame {
        remark("the program used Vulkan but submitted nothing, so there is no trace");
    }
    // After a failed write the layer has named the cause, in the one line that it takes.
    for path in outcome
        .traces
        .iter()
        .filter(|path| path.is_file() && (!outcome.write_failed || outcome.traces.len() > 1))
    {
        let Ok(trace) = Trace::open(path) else { continue };
        let (frames, totals) = (trace.frames().map_or(0, Frames::count), trace.totals());
        let counts =
            [count_of(frames, "frame"), count_of(totals.pushes, "push"), count_of(totals.draws, "draw")];
        remark(format_args!("wrote {} ({})", shown(nearby(path)), counts.join(", ")));
    }
}
