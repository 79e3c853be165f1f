//! The subcommands, and the rule that makes a bare trace mean `replay`.

use crate::commands::*;
use crate::output::Status;
use clap::{CommandFactory, Parser, Subcommand};
use std::ffi::OsString;
use std::path::Path;

const EXAMPLES: &str = "\
Examples:
  pcreplay demo                     See a planted bug, from capture to inspector
  pcreplay capture -- ./game        Record trace.bin
  pcreplay check trace.bin          List what is wrong, with no device
  pcreplay lint ./game shaders/     Compare structs with blocks, with no run
  pcreplay trace.bin                Replay it on a device
  pcreplay inspect trace.bin        Step through it

Exit status: 0 nothing is wrong, 1 something is, 2 the job could not be done.";

/// A record-and-replay debugger for Vulkan push constants
#[derive(Parser)]
#[command(version, after_help = EXAMPLES, override_usage = "pcreplay <COMMAND>\n       pcreplay <TRACE> [OPTIONS]    (short for `replay`)")]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a program and record its pushes, binds and draws
    Capture(capture::Args),
    /// Run a trace on a Vulkan device
    Replay(replay::Args),
    /// Step through a trace in the terminal
    Inspect(inspect::Args),
    /// List a trace's findings; needs no device
    Check(check::Args),
    /// Compare a program's structs with its shaders' blocks; runs nothing
    Lint(lint::Args),
    /// Print a trace's commands as JSON Lines, or as C
    Dump(dump::Args),
    /// Say what a trace holds
    Info(info::Args),
    /// Compare the draws of two traces
    Diff(diff::Args),
    /// Write a smaller trace: some frames, or one draw
    Trim(trim::Args),
    /// Explain a rule, with a wrong example and its fix
    Explain(explain::Args),
    /// Capture, replay and inspect a small renderer that has a bug
    Demo(demo::Args),
    /// List the Vulkan devices
    Devices,
    /// Check that capture and replay work here
    Doctor,
    /// Register the layer, so that PCREPLAY=1 captures any program
    #[command(subcommand)]
    Layer(layer::Action),
    /// Print a shell's completion script
    Completions(completions::Args),
    /// Print the manual page
    #[command(hide = true)]
    Manual,
    /// The renderer that `demo` captures
    #[command(hide = true)]
    DemoProgram(demo::ProgramArgs),
    /// The replay behind the inspector's device pane
    #[command(hide = true, name = pcreplay_inspector::DELIVER_COMMAND)]
    Deliver(inspect::DeliverArgs),
    /// The replay behind the inspector's picture, pixel and buffers panes
    #[command(hide = true, name = pcreplay_inspector::REPLAY_COMMAND)]
    InspectorReplay(inspector_replay::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<Status> {
        match self {
            Self::Capture(args) => capture::run(&args),
            Self::Replay(args) => replay::run(&args),
            Self::Inspect(args) => inspect::run(&args),
            Self::Check(args) => check::run(&args),
            Self::Lint(args) => lint::run(&args),
            Self::Dump(args) => dump::run(&args),
            Self::Info(args) => info::run(&args),
            Self::Diff(args) => diff::run(&args),
            Self::Trim(args) => trim::run(&args),
            Self::Explain(args) => explain::run(&args),
            Self::Demo(args) => demo::run(&args),
            Self::Devices => devices::run(),
            Self::Doctor => doctor::run(),
            Self::Layer(action) => layer::run(&action),
            Self::Completions(args) => completions::run(&args),
            Self::Manual => completions::manual(),
            Self::DemoProgram(args) => demo::program(&args),
            Self::Deliver(args) => inspect::deliver(&args),
            Self::InspectorReplay(args) => inspector_replay::run(&args).map(|()| Status::FINE),
        }
    }
}

pub fn parse() -> Command {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    if arguments.get(1).is_some_and(means_replay) {
        arguments.insert(1, "replay".into());
    }
    Cli::parse_from(arguments).command
}

/// A plain word that names no file is left to be taken for a mistyped subcommand.
fn means_replay(first: &OsString) -> bool {
    let text = first.to_string_lossy();
    let is_own = ["help", "-h", "--help", "-V", "--version"].contains(&&*text)
        || Cli::command().find_subcommand(first).is_some();
    !is_own && (text.starts_with('-') || text.contains(['.', '/']) || Path::new(first).exists())
}
