//! `pcreplay inspect`

use crate::output::Status;
use anyhow::Result;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pcreplay inspect trace.bin\n  pcreplay inspect --follow trace.bin\n\nInside, ? lists the keys."
)]
pub struct Args {
    /// The trace
    trace: PathBuf,
    /// Track a capture that is still running
    #[arg(long)]
    follow: bool,
    /// Start at this command
    #[arg(long, value_name = "COMMAND")]
    at: Option<u64>,
    /// The device to replay on, by its index or a part of its name
    #[arg(long, value_name = "NAME|INDEX")]
    device: Option<String>,
}

pub fn run(args: &Args) -> Result<Status> {
    open(&args.trace, args.at, args.follow, args.device.clone()).map(|()| Status::FINE)
}

pub fn open(path: &Path, start: Option<u64>, follow: bool, device: Option<String>) -> Result<()> {
    anyhow::bail!("no inspector yet: {path:?} {start:?} {follow} {device:?}")
}
