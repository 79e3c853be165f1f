//! Runs a program under the layer, with nothing installed.

use super::keeper::{Kept, keep_during};
use super::manifest::LAYER_NAME;
use super::{LIBRARY, write_under};
use crate::os::{self, IMPLICIT_LAYERS};
use crate::output::{remark, shown};
use anyhow::{Context, Result, ensure};
use etcetera::BaseStrategy;
use pcreplay_analysis::Trace;
use pcreplay_formats::os::try_lock;
use pcreplay_formats::run::Note;
use pcreplay_formats::{Frames, may_be_replaced};
use std::fs::{File, TryLockError};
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
    /// Whether the program submitted, and ended before the first wanted frame.
    pub kept_no_frame: bool,
    /// No other capture replaces the traces while this lives.
    _locks: Kept,
}

impl Capture<'_> {
    pub fn run(&self, program: &mut Command) -> Result<Outcome> {
        ensure!(
            may_be_replaced(self.file),
            "{} is not a trace, and would be overwritten; name another file with -o, or remove it",
            shown(self.file)
        );
        let run = tempfile::Builder::new()
            .prefix("pcreplay-")
            .tempdir()
            .context("can't make a temporary folder; check TMPDIR")?;
        let run_path = std::path::absolute(run.path())?;
        let root = cached_layer().map_or_else(|| usable_layer(&run_path), Ok)?;
        program.envs(os::variables_to_find(&root, &root.join(IMPLICIT_LAYERS), LAYER_NAME));
        // These two override `VK_LOADER_LAYERS_DISABLE`. Older loaders know only the second, of which newer ones warn.
        add_layer_to("VK_LOADER_LAYERS_ALLOW", program);
        if std::env::var_os("VK_LOADER_LAYERS_DISABLE").is_some() {
            add_layer_to("VK_LOADER_LAYERS_ENABLE", program);
        }
        program.env("PCREPLAY", "1").env_remove("PCREPLAY_DISABLE").env("PCREPLAY_RUN", &run_path);
        program.env("PCREPLAY_FILE", std::path::absolute(self.file)?);
        program.envs(self.frames.map(|frames| ("PCREPLAY_FRAMES", frames.to_string())));
        program.envs(self.last.map(|count| ("PCREPLAY_LAST", count.to_string())));
        program.envs(self.full.then_some(("PCREPLAY_FULL", "1")));
        program.envs(self.no_sites.then_some(("PCREPLAY_SITES", "0")));
        program.envs(self.allows_identifiers.then_some(("PCREPLAY_ALLOW_IDENTIFIERS", "1")));
        let (status, kept) = keep_during(&run_path, || os::run_passing_signals(program));
        let status = status.with_context(|| format!("can't run {:?}", program.get_program()))?;
        let read = |note: Note| std::fs::read(run_path.join(note.file_name())).ok();
        let mut traces = os::listed_paths(&read(Note::Traces).unwrap_or_default());
        traces.dedup();
        let write_failed = read(Note::Failed).is_some();
        for path in traces.iter().filter(|path| path.is_file() && !write_failed) {
            if let Err(error) = store_sites(path, &kept) {
                remark(format_args!(
                    "can't add the source lines to {}: {error}. They will be read from the program.",
                    shown(path)
                ));
            }
        }
        Ok(Outcome {
            status,
            layer_loaded: read(Note::Loaded).is_some(),
            write_failed,
            tracked_writes: read(Note::TracksWrites).is_some(),
            kept_no_frame: traces.is_empty() && !write_failed && read(Note::AwaitsFrame).is_some(),
            traces,
            _locks: kept,
        })
    }
}

/// Puts the layer first in one of the loader's lists of layers.
fn add_layer_to(variable: &str, program: &mut Command) {
    let names: Vec<_> = [LAYER_NAME.into()].into_iter().chain(std::env::var_os(variable)).collect();
    program.env(variable, names.join(",".as_ref()));
}

/// Adds the source lines and types to a trace, unless a process that has outlived the program is still writing it.
fn store_sites(path: &Path, kept: &Kept) -> std::io::Result<()> {
    let file = kept
        .traces
        .get(path)
        .map_or_else(|| File::options().read(true).write(true).open(path), File::try_clone)?;
    if matches!(try_lock(&file, true), Err(TryLockError::WouldBlock)) {
        // The attempt has cost the shared lock.
        return Ok(try_lock(&file, false)?);
    }
    Trace::open(path).map_or(Ok(()), |trace| trace.store_sites(&file, kept.modules.clone()))
}

fn usable_layer(root: &Path) -> Result<PathBuf> {
    write_under(root)?;
    os::check_layer_folder(root).map(|()| root.to_owned())
}

/// A copy in the user's cache outlives this process, as a game may outlive its launcher.
fn cached_layer() -> Option<PathBuf> {
    let cache = Some(etcetera::choose_base_strategy().ok()?.cache_dir())
        .filter(|it| it.is_absolute())?
        .join("pcreplay");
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
