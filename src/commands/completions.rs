//! `pcreplay completions`, and the manual page.

use crate::cli::Cli;
use crate::output::{self, Status};
use anyhow::Result;
use clap::CommandFactory;
use std::io::Write;

const EXAMPLES: &str = "\
Examples:
  pcreplay completions bash > ~/.local/share/bash-completion/completions/pcreplay
  pcreplay completions fish > ~/.config/fish/completions/pcreplay.fish
  pcreplay completions powershell >> $PROFILE";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

fn print(bytes: &[u8]) -> Result<Status> {
    let mut out = output::data();
    out.write_all(bytes).and_then(|()| out.flush())?;
    Ok(Status::FINE)
}

pub fn run(args: &Args) -> Result<Status> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "pcreplay", &mut script);
    print(&script)
}

/// One page, with a section for each subcommand.
pub fn manual() -> Result<Status> {
    let (mut page, mut root) = (Vec::new(), Cli::command().disable_help_subcommand(true));
    root.build();
    let man = clap_mangen::Man::new(root.clone());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_extra_section(&mut page)?;
    for command in root.get_subcommands_mut().filter(|command| !command.is_hide_set()) {
        let help =
            command.render_help().to_string().replace('\\', "\\e").replace('-', "\\-").replace('\n', "\n\\&");
        writeln!(page, ".SH {}\n.nf\n{help}\n.fi", command.get_name().to_uppercase())?;
    }
    print(&page)
}
