//! The command that opens a source line in the user's editor. No shell sees the path, which comes from a trace.

use anyhow::{Context, Result, ensure};
use pcreplay_analysis::place_of;
use pcreplay_formats::sites::SourceLine;
use std::path::Path;
use std::process::Command;

pub fn command(source: &SourceLine) -> Result<Command> {
    // An absolute path can't be taken for an option.
    let file = std::path::absolute(&source.file).unwrap_or_default();
    ensure!(file.is_file(), "The file of {} isn't on this machine", place_of(source));
    let setting = ["EDITOR", "VISUAL"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok().filter(|value| !value.trim().is_empty()));
    let words = shlex::split(&setting.context("Set EDITOR to open the source")?).unwrap_or_default();
    let (program, options) = words.split_first().context("EDITOR has a quote that isn't closed")?;
    let (mut command, line) = (Command::new(program), source.line);
    let mut place = file.clone().into_os_string();
    place.push(format!(":{line}"));
    command.args(options);
    match Path::new(program).file_name().and_then(|name| name.to_str()) {
        Some("code" | "codium" | "cursor") => command.arg("--goto").arg(place),
        Some("subl" | "zed" | "hx") => command.arg(place),
        Some("kate" | "clion" | "rider" | "rustrover") => {
            command.arg("--line").arg(line.to_string()).arg(file)
        }
        _ => command.arg(format!("+{line}")).arg(file),
    };
    Ok(command)
}
