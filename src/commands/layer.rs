//! `pcreplay layer`

use crate::layer::{self, State};
use crate::output::{self, Status, shown};
use anyhow::Result;
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
#[command(after_help = "Examples:\n  pcreplay layer install\n  PCREPLAY=1 PCREPLAY_FILE=boss.bin ./game")]
pub enum Action {
    /// Register the layer for this user, or update it. On Windows, an elevated process registers it for the machine
    Install,
    /// Remove this user's copy
    Uninstall,
    /// Say whether it is registered, and up to date
    Status,
    /// Write the layer under a staged /usr, for a package
    #[command(hide = true)]
    Stage { prefix: PathBuf },
}

pub fn run(action: &Action) -> Result<Status> {
    let mut out = output::text();
    match action {
        Action::Install => {
            let manifest = layer::install()?;
            writeln!(out, "Installed {}.\nRun a program with PCREPLAY=1 to capture it.", shown(&manifest))?;
        }
        Action::Uninstall => {
            let removed = layer::uninstall()?;
            writeln!(
                out,
                "{}",
                if removed { "Uninstalled the layer." } else { "The layer is not installed for this user." }
            )?;
            layer::registrations().iter().try_for_each(|other| writeln!(out, "Another copy is {other}"))?;
        }
        Action::Status => {
            let copies = layer::registrations();
            match copies.first() {
                Some(first) => writeln!(out, "The layer is {first}")?,
                None => writeln!(out, "The layer is not installed.")?,
            }
            copies.iter().skip(1).try_for_each(|other| writeln!(out, "It hides a copy that is {other}"))?;
            if copies.first().is_none_or(|first| first.state != State::Current) {
                writeln!(out, "Run `pcreplay layer install` to capture with PCREPLAY=1.")?;
            }
        }
        Action::Stage { prefix } => layer::write_for_package(prefix)?,
    }
    out.flush()?;
    Ok(Status::FINE)
}
