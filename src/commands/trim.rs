//! `pcreplay trim`

use crate::output::{Status, remark, shown};
use crate::traces;
use anyhow::{Context, Result};
use indicatif::HumanBytes;
use pcreplay_analysis::{Keep, ShaderSource};
use pcreplay_formats::Frames;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  pcreplay trim trace.bin --frames 2-3 -o short.bin
  pcreplay trim trace.bin --light -o no-assets.bin
  pcreplay trim trace.bin --draw 7 -o one.bin";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The trace, which is never changed
    trace: PathBuf,
    /// The trace to write
    #[arg(short, long, value_name = "TRACE")]
    output: PathBuf,
    /// Keep only these frames; they keep their numbers
    #[arg(long, value_name = "A-B")]
    frames: Option<Frames>,
    /// Drop the program's assets, and all else that only frame replay needs
    #[arg(long)]
    light: bool,
    /// Keep only this draw, by its number in `dump --draws`, and what its verdict depends on
    #[arg(long, value_name = "N", conflicts_with = "frames")]
    draw: Option<u64>,
    /// Keep the source text of shaders that were built with -g
    #[arg(long)]
    keep_source: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    traces::check_target(&args.trace, &args.output)?;
    let trace = traces::open(&args.trace)?;
    traces::commands_of(&trace, args.frames)?;
    let keep = match args.draw {
        Some(draw) => {
            let command = trace.command_of_draw(draw)?;
            Keep::Draw(command.with_context(|| {
                format!("there is no draw {draw}; the trace has {}, counted from 0", trace.totals().draws)
            })?)
        }
        None => Keep::Frames { frames: args.frames.unwrap_or(Frames::ALL), light: args.light },
    };
    let source = if args.keep_source { ShaderSource::Keep } else { ShaderSource::Drop };
    traces::write(&trace, keep, source, &[], &args.output)?;
    let sizes = [args.output.metadata()?.len(), trace.reader().length()].map(HumanBytes);
    remark(format_args!("wrote {} ({}, from {})", shown(&args.output), sizes[0], sizes[1]));
    Ok(Status::FINE)
}
