//! What a scene does to its own process: `process ACTION`.

use super::Line;
use anyhow::{Context, Result, bail};

pub fn act(line: &mut Line<'_>) -> Result<()> {
    match line.word()? {
        "abort" => std::process::abort(),
        "exit" => std::process::exit(line.value()?.cast_signed()),
        // SAFETY: it takes no pointer.
        "_exit" => unsafe { libc::_exit(0) },
        "kill" => crate::os::kill_self(),
        "fork" => crate::os::fork_and_exit()?,
        "cd" => std::env::set_current_dir(line.word()?)?,
        "wait" => {
            println!(r#"{{"waiting":{}}}"#, std::process::id());
            std::io::stdin().read_line(&mut String::new())?;
        }
        "memory" => {
            let status = std::fs::read_to_string("/proc/self/status")?;
            let size = status
                .lines()
                .find_map(|line| line.strip_prefix("RssAnon:"))
                .context("there is no RssAnon")?;
            println!(r#"{{"kilobytes":{}}}"#, size.trim_end_matches("kB").trim());
        }
        "libraries" => {
            let is_loaded = std::fs::read_to_string("/proc/self/maps")?.contains("libpcreplay");
            println!(r#"{{"layer_loaded":{is_loaded}}}"#);
        }
        other => bail!("there is no action {other}"),
    }
    Ok(())
}
