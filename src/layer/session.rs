//! Runs a program under the layer, with nothing installed.

use super::{IMPLICIT_LAYERS, LIBRARY, write_under};
use crate::linux;
use crate::output::{remark, shown};
use anyhow::{Context, Result, ensure};
use pcreplay_analysis::Trace;
use pcreplay_formats::Frames;
use std::hash::{DefaultHasher, Hasher};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::Duration;

/// Another build's cached layer is removed once it is this old.
const STALE: Duration = Duration::from_secs(30 * 24 * 60 * 60);

pub struct Capture<'a> {
    pub file: &'a Path,
    pub frames: Option<Frames>,
    pub last: Option<NonZero<u64>>,
    pub full: bool,
    pub no_sites: bool,
    pub allows_identifiers: bool,
}

pub struct Outcome {
    pub status: ExitStatus,
    pub layer_loaded: bool,
    pub write_failed: bool,
    /// Whether the kernel told a full capture which pages were written.
    pub tracked_writes: bool,
    /// One for each process that submitted.
    pub traces: Vec<PathBuf>,
}

impl Capture<'_> {
    pub fn run(&self, program: &mut Command) -> Result<Outcome> {
        let run = tempfile::Builder::new()
            .prefix("pcreplay-")
            .tempdir()
            .context("can't make a temporary folder; check TMPDIR")?;
        let run_path = std::path::absolute(run.path())?;
        let root = cached_layer().map_or_else(|| usable_layer(&run_path), Ok)?;
        // As an implicit layer it survives a launcher that changes HOME or the layer variables. The loader
        // searches the configuration folders before the user's own, where an older copy may be installed.
        for (name, rest) in linux::system_folders() {
            program.env(name, [root.as_os_str(), &rest].join(":".as_ref()));
        }
        // With this variable, the loader searches none of those.
        if let Some(only) = std::env::var_os("VK_IMPLICIT_LAYER_PATH") {
            program.env(
                "VK_IMPLICIT_LAYER_PATH",
                [root.join(IMPLICIT_LAYERS).as_os_str(), &only].join(":".as_ref()),
            );
        }
        program.env("PCREPLAY", "1").env_remove("PCREPLAY_DISABLE").env("PCREPLAY_RUN", &run_path);
        program.env("PCREPLAY_FILE", std::path::absolute(self.file)?);
        program.envs(self.frames.map(|frames| ("PCREPLAY_FRAMES", frames.to_string())));
        program.envs(self.last.map(|count| ("PCREPLAY_LAST", count.to_string())));
        program.envs(self.full.then_some(("PCREPLAY_FULL", "1")));
        program.envs(self.no_sites.then_some(("PCREPLAY_SITES", "0")));
        program.envs(self.allows_identifiers.then_some(("PCREPLAY_ALLOW_IDENTIFIERS", "1")));
        let status = linux::run_passing_signals(program)
            .with_context(|| format!("can't run {:?}", program.get_program()))?;
        let traces = linux::listed_paths(&std::fs::read(run_path.join("traces")).unwrap_or_default());
        let write_failed = run_path.join("failed").exists();
        traces.iter().filter(|path| path.is_file() && !write_failed).for_each(|path| store_sites(path));
        Ok(Outcome {
            status,
            layer_loaded: run_path.join("loaded").exists(),
            write_failed,
            tracked_writes: run_path.join("tracks-writes").exists(),
            traces,
        })
    }
}

/// Adds the source lines and types to a trace while the program is still the build that made it.
fn store_sites(path: &Path) {
    if let Ok(trace) = Trace::open(path)
        && let Err(error) = trace.store_sites(path)
    {
        remark(format_args!(
            "can't add the source lines to {}: {error}. They will be read from the program.",
            shown(path)
        ));
    }
}

fn usable_layer(root: &Path) -> Result<PathBuf> {
    ensure!(
        !linux::path_bytes(root).contains(&b':'),
        "the loader can't search {root:?}, which has a colon; set XDG_CACHE_HOME"
    );
    write_under(root)?;
    ensure!(
        linux::allows_libraries(root),
        "{root:?} is mounted noexec; set XDG_CACHE_HOME to a folder that isn't"
    );
    Ok(root.to_owned())
}

/// A copy in the user's cache outlives this process, as a game may outlive its launcher.
fn cached_layer() -> Option<PathBuf> {
    let cache = linux::user_folder("XDG_CACHE_HOME", ".cache")?.join("pcreplay");
    let mut content = DefaultHasher::new();
    content.write(LIBRARY);
    let root = cache.join(format!("layer-{:016x}", content.finish()));
    if !root.exists() {
        let is_stale = |path: &Path| {
            path.metadata()
                .and_then(|facts| facts.modified())
                .is_ok_and(|time| time.elapsed().is_ok_and(|age| age > STALE))
        };
        let others = std::fs::read_dir(&cache).into_iter().flatten().flatten();
        for other in others.filter(|other| {
            other.file_name().as_encoded_bytes().starts_with(b"layer-") && is_stale(&other.path())
        }) {
            let _ = std::fs::remove_dir_all(other.path());
        }
    }
    usable_layer(&root).ok()
}
