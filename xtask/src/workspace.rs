//! The checkout, its builds, and running programs.

use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new("."))
}

pub fn target() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

pub fn cargo(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(root()).args(arguments);
    // What `cargo run` set for this crate would make build scripts run again.
    let is_of_this_crate =
        |name: &String| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
    for name in
        std::env::vars_os().filter_map(|variable| variable.0.into_string().ok()).filter(is_of_this_crate)
    {
        command.env_remove(name);
    }
    command
}

/// Builds a package's binary for release, and returns its path.
pub fn release(package: &str) -> Result<PathBuf> {
    run(&mut cargo(&["build", "--release", "--locked", "--package", package]))?;
    Ok(target().join("release").join(package))
}

/// The same for Windows.
pub fn windows_release(package: &str) -> Result<PathBuf> {
    run(Command::new(root().join("scripts/windows")).current_dir(root()).args([
        "cargo",
        "build",
        "--release",
        "--locked",
        "--package",
        package,
    ]))?;
    Ok(target().join("x86_64-pc-windows-msvc/release").join(package).with_extension("exe"))
}

pub fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("can't run {:?}", command.get_program()))?;
    ensure!(status.success(), "{command:?} failed: {status}");
    Ok(())
}

/// Its standard output.
pub fn read(command: &mut Command) -> Result<String> {
    let output = command
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("can't run {:?}", command.get_program()))?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The manifest of one of the CPU drivers.
pub fn driver(name: &str) -> Result<String> {
    Ok(read(Command::new(root().join("scripts/driver")).arg(name))?.trim().into())
}
