//! `pcreplay inspect`

use crate::output::{Status, remark, shown};
use anyhow::{Context, Result, bail};
use pcreplay_formats::{Error, Reader};
use pcreplay_inspector::Options;
use std::io::{ErrorKind, IsTerminal, Write, stdin, stdout};
use std::path::{Path, PathBuf};
use std::time::Duration;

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
    #[command(flatten)]
    types: crate::traces::HostTypeArgs,
}

#[derive(clap::Args)]
pub struct DeliverArgs {
    trace: PathBuf,
    command: u64,
    #[arg(long)]
    device: Option<String>,
}

pub fn run(args: &Args) -> Result<Status> {
    // Wine's console garbles escape sequences, so there the screen is piped through `cat` to the real terminal.
    let may_be_piped = cfg!(windows) && stdin().is_terminal();
    if !has_terminal() && !may_be_piped {
        // What is wrong with the file matters more.
        if !args.follow {
            Reader::open(&args.trace).with_context(|| format!("can't read {}", shown(&args.trace)))?;
        }
        bail!(
            "the inspector needs a terminal; `pcreplay dump` prints the commands, and `pcreplay check` the findings"
        );
    }
    if args.follow {
        wait_for_first_submit(&args.trace);
    }
    if !args.types.host_types.is_empty() && !args.follow {
        args.types.open(&args.trace)?;
    }
    let mut options = options(&args.trace)?;
    options.host_types.clone_from(&args.types.host_types);
    (options.start, options.follow, options.device) = (args.at, args.follow, args.device.clone());
    open(&options)
}

pub fn has_terminal() -> bool {
    stdin().is_terminal()
        && stdout().is_terminal()
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

pub fn options(trace: &Path) -> Result<Options> {
    Ok(Options::new(trace.into(), std::env::current_exe().context("can't find this program's own file")?))
}

pub fn open(options: &Options) -> Result<Status> {
    let signal =
        pcreplay_inspector::run(options).with_context(|| format!("can't read {}", shown(&options.trace)))?;
    Ok(signal.map_or(Status::FINE, |signal| Status(128 + signal as u8)))
}

/// The layer makes the file only then.
fn wait_for_first_submit(trace: &Path) {
    let is_to_come = || match Reader::open(trace) {
        Err(Error::Io(error)) => error.kind() == ErrorKind::NotFound,
        other => matches!(other, Err(Error::Empty | Error::CutHeader)),
    };
    if is_to_come() {
        remark(format_args!(
            "waiting for the program's first submit to make {}; Ctrl-C gives up",
            shown(trace)
        ));
    }
    while is_to_come() {
        std::thread::sleep(Duration::from_millis(100));
    }
}

pub fn deliver(args: &DeliverArgs) -> Result<Status> {
    let report = pcreplay_inspector::deliver(&args.trace, args.command, args.device.as_deref())?;
    writeln!(stdout(), "\n{report}")?;
    Ok(Status::FINE)
}
