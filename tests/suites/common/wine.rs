//! The Windows builds of pcreplay and of the test client, and how to run them.

use super::{Finish, repository};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wine {
    Lavapipe,
    SwiftShader,
}

/// Where `scripts/windows` keeps its files. A sandbox hides the user's cache.
pub fn rig() -> PathBuf {
    super::user_cache().join("windows-rig")
}

/// The path of one of the two, which are built if need be.
pub fn program(name: &str) -> PathBuf {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    let build = || {
        let mut cargo = Command::new(repository("scripts/windows"));
        cargo
            .current_dir(repository(""))
            .args(["cargo", "build", "--locked", "-p", "pcreplay", "-p", "pcreplay-test-client"])
            .finish()
            .expect(0);
        Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("x86_64-pc-windows-msvc/debug")
    };
    FOLDER.get_or_init(build).join(name).with_extension("exe")
}
