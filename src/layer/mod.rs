//! The layer that this binary carries, and its copies on disk.

mod keeper;
pub mod loader_settings;
mod manifest;
mod session;

pub use session::{Capture, Outcome};

use crate::os::{self, IMPLICIT_LAYERS, LIBRARY_NAME};
use crate::output::shown;
use anyhow::{Context, Result};
use std::io::Write;
use std::path::{Path, PathBuf};

const LIBRARY: &[u8] = include_bytes!(env!("PCREPLAY_LAYER_LIBRARY"));
const MANIFEST_NAME: &str = "pcreplay.json";

/// A copy of the layer that the loader can find.
pub struct Registration {
    pub manifest: PathBuf,
    pub version: String,
    pub state: State,
}

#[derive(PartialEq)]
pub enum State {
    Current,
    /// From another build of pcreplay.
    Different,
    LibraryMissing,
}

fn put(path: &Path, bytes: &[u8]) -> Result<()> {
    if std::fs::read(path).is_ok_and(|present| present == bytes) {
        return Ok(());
    }
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    let replace = || os::replace_file(path, |file| Ok(file.write_all(bytes)?));
    let written = folder.map_err(Into::into).and_then(|()| {
        replace().or_else(|error| os::remove_library(path).map_or(Err(error), |()| replace()))
    });
    written.with_context(|| format!("can't write {}", shown(path)))
}

/// Writes the layer under a root, and returns its manifest's path.
///
/// The library lies beside the manifest, which so holds no path that JSON might be unable to spell.
pub fn write_under(root: &Path) -> Result<PathBuf> {
    let folder = root.join(IMPLICIT_LAYERS);
    put(&folder.join(LIBRARY_NAME), LIBRARY)?;
    put(
        &folder.join(MANIFEST_NAME),
        manifest::text(&format!(".{}{LIBRARY_NAME}", std::path::MAIN_SEPARATOR)).as_bytes(),
    )?;
    Ok(folder.join(MANIFEST_NAME))
}

/// Writes the layer as a system package has it, under a `/usr` that is being staged.
pub fn write_for_package(prefix: &Path) -> Result<()> {
    put(&prefix.join("lib/pcreplay").join(LIBRARY_NAME), LIBRARY)?;
    let text = manifest::text(&format!("/usr/lib/pcreplay/{LIBRARY_NAME}"));
    put(&prefix.join("share").join(IMPLICIT_LAYERS).join(MANIFEST_NAME), text.as_bytes())
}

/// Returns its manifest's path.
pub fn install() -> Result<PathBuf> {
    let manifest = write_under(&os::install_root()?)?;
    os::register(&manifest).map(|()| manifest)
}

/// Returns whether there was anything to remove.
pub fn uninstall() -> Result<bool> {
    let (root, mut removed) = (os::install_root()?, false);
    for path in [MANIFEST_NAME, LIBRARY_NAME].map(|name| root.join(IMPLICIT_LAYERS).join(name)) {
        match os::remove_library(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            result => {
                removed = result.map(|()| true).with_context(|| format!("can't remove {}", shown(&path)))?
            }
        }
    }
    os::unregister(&root.join(IMPLICIT_LAYERS).join(MANIFEST_NAME)).map(|()| removed)
}

/// Every registered copy, in the loader's order. It uses the first.
pub fn registrations() -> Vec<Registration> {
    let read = |manifest: PathBuf| {
        let (version, library) = manifest::version_and_library(&std::fs::read(&manifest).ok()?);
        let state = match std::fs::read(manifest.parent()?.join(library)) {
            Ok(bytes) if bytes == LIBRARY => State::Current,
            Ok(_) => State::Different,
            Err(_) => State::LibraryMissing,
        };
        Some(Registration { manifest, version, state })
    };
    os::manifests(MANIFEST_NAME).into_iter().filter_map(read).collect()
}

impl std::fmt::Display for Registration {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let state = match self.state {
            State::Current => "up to date",
            State::Different => "from another build of pcreplay",
            State::LibraryMissing => "but its library is missing",
        };
        write!(f, "installed, version {}, {state}: {}", self.version, shown(&self.manifest))
    }
}
