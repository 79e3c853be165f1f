//! The `pcreplay` command: its arguments, and what it prints.

mod cli;
mod commands;
mod layer;
mod os;
mod output;
mod reports;
mod traces;

use std::process::ExitCode;

fn main() -> ExitCode {
    let command = cli::parse();
    if !matches!(command, cli::Command::DemoProgram(_)) {
        os::avoid_capturing_self();
    }
    match command.run() {
        Ok(status) => status.into(),
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::error(&error);
            output::Status::FAILED.into()
        }
    }
}
