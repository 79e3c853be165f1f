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

fn library_name() -> &'static str {
    if variable("CARGO_CFG_TARGET_OS") == "windows" { "pcreplay_layer.dll" } else { "libpcreplay_layer.so" }
}

fn main() {
    for path in ["capture-layer", "formats/calls", "formats/src", "formats/Cargo.toml", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={path}");
    }
    let (out, triple) = (PathBuf::from(variable("OUT_DIR")), variable("TARGET"));
    let target = nested_target(&out);
    // The tests run a debug build, and so a layer that checks its assertions.
    let profile = if env::var_os("CARGO_CFG_DEBUG_ASSERTIONS").is_some() { "checked-layer" } else { "layer" };
    let status = Command::new(variable("CARGO"))
        .args(["build", "--package", "pcreplay-capture-layer", "--profile", profile, "--target"])
        .arg(&triple)
        .arg("--target-dir")
        .arg(&target)
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env_remove("CARGO_BUILD_BUILD_DIR")
        .status()
        .expect("cargo runs");
    assert!(status.success(), "the capture layer failed to build");
    let library = out.join("layer-library");
    std::fs::copy(target.join(triple).join(profile).join(library_name()), &library)
        .expect("the layer was built");
    println!("cargo::rustc-env=PCREPLAY_LAYER_LIBRARY={}", library.display());
}
