//! Builds the capture layer with a nested cargo, so that the binary can carry it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

fn variable(name: &str) -> std::ffi::OsString {
    env::var_os(name).unwrap_or_else(|| panic!("cargo sets {name}"))
}

/// The outer build holds the lock on its own folder. One beside it serves every profile.
fn nested_target(out: &Path) -> PathBuf {
    let is_usual = out.ancestors().nth(2).is_some_and(|folder| folder.ends_with("build"));
    out.ancestors().nth(4).filter(|_| is_usual).unwrap_or(out).join("nested")
}

fn main() {
    for path in ["capture-layer", "formats/calls", "formats/src", "formats/Cargo.toml", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={path}");
    }
    let (out, triple) = (PathBuf::from(variable("OUT_DIR")), variable("TARGET"));
    let target = nested_target(&out);
    let status = Command::new(variable("CARGO"))
        .args(["build", "--package", "pcreplay-capture-layer", "--profile", "layer", "--target"])
        .arg(&triple)
        .arg("--target-dir")
        .arg(&target)
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env_remove("CARGO_BUILD_BUILD_DIR")
        .status()
        .expect("cargo runs");
    assert!(status.success(), "the capture layer failed to build");
    let library = "libpcreplay_layer.so";
    std::fs::copy(target.join(triple).join("layer").join(library), out.join(library))
        .expect("the layer was built");
}
