//! All that depends on the operating system.

cfg_select! {
    windows => {
        mod windows;
        pub use windows::*;
    }
    _ => {
        mod linux;
        pub use linux::*;
    }
}

use std::env;
use std::fs::File;
use std::path::{Path, PathBuf};

/// With `PCREPLAY=1` left in a shell, a replay would be captured over `trace.bin` or over its own input.
pub fn avoid_capturing_self() {
    let target = env::var_os("PCREPLAY_FILE").filter(|file| !file.is_empty());
    if target.is_none_or(|target| {
        env::args_os().skip(1).any(|argument| is_same_file(argument.as_ref(), target.as_ref()))
    }) {
        // SAFETY: `main` calls this before any other thread starts.
        unsafe { env::set_var("PCREPLAY", "0") };
    }
}

/// Writes beside `path` and then renames, so that whoever has the old file open or mapped keeps it.
pub fn replace_file(path: &Path, fill: impl FnOnce(&mut File) -> anyhow::Result<()>) -> anyhow::Result<()> {
    // A device such as /dev/stdout must be written to, not replaced.
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return fill(&mut File::create(path)?);
    }
    // A rename would replace a symbolic link, and not the file that it leads to.
    let path = &path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = temporary_file_in(folder)?;
    fill(file.as_file_mut())?;
    file.persist(path).map_err(|failure| failure.error)?;
    Ok(())
}

/// The paths in a list that has a NUL after each.
pub fn listed_paths(list: &[u8]) -> Vec<PathBuf> {
    list.split(|&byte| byte == 0).filter(|path| !path.is_empty()).map(path_from).collect()
}
