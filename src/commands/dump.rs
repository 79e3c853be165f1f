//! `pcreplay dump`

use crate::output::{self, Status};
use crate::reports::c_source;
use crate::reports::json::Lines;
use crate::traces;
use anyhow::Result;
use pcreplay_formats::Frames;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  pcreplay dump --draws trace.bin | jq 'select(.verdict != \"valid\")'
  pcreplay trim trace.bin --draw 7 -o one.bin && pcreplay dump --format c one.bin";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Json,
    C,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The trace
    trace: PathBuf,
    /// Print only the draws, each with the words that it reads
    #[arg(long)]
    draws: bool,
    /// Add to each draw the members that it reads, with their types and values
    #[arg(long)]
    members: bool,
    /// Print only these frames
    #[arg(long, value_name = "A-B")]
    frames: Option<Frames>,
    /// JSON Lines, or Vulkan calls in C
    #[arg(long, default_value = "json")]
    format: Format,
    #[command(flatten)]
    types: crate::traces::HostTypeArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    let trace = args.types.open(&args.trace)?;
    let commands = traces::commands_of(&trace, args.frames)?;
    let (mut walker, mut out, mut lines) =
        (trace.walk_from(commands.start)?, output::data(), Lines::default());
    lines.with_members = args.members;
    while let Some(step) = walker.step()?.filter(|step| step.number < commands.end) {
        match args.format {
            _ if args.draws && step.draw().is_none() => continue,
            Format::Json => lines.step(&step),
            Format::C => c_source::print(&mut out, &step)?,
        }
        lines.drain(&mut out, false)?;
    }
    lines.drain(&mut out, true)?;
    let is_damaged = traces::report_damage(&args.trace, trace.damage().chain(walker.damage()));
    Ok(if is_damaged { Status::FAILED } else { Status::FINE })
}
