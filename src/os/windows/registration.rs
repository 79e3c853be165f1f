//! How the loader finds a layer on Windows: through variables, which it ignores in an elevated process, and through the registry.

use anyhow::{Context, Result};
use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use windows_registry::{CURRENT_USER, Key, LOCAL_MACHINE};
use windows_sys::Win32::UI::Shell::IsUserAnAdmin;

/// The layer's file.
pub const LIBRARY_NAME: &str = "pcreplay_layer.dll";
/// The system's name in a layer's manifest.
pub const PLATFORM: &str = "WINDOWS";
/// The layer's folder, inside a root.
pub const IMPLICIT_LAYERS: &str = "pcreplay-layer";
const LAYERS_KEY: &str = r"SOFTWARE\Khronos\Vulkan\ImplicitLayers";
const SETTINGS_KEY: &str = r"SOFTWARE\Khronos\Vulkan\LoaderSettings";

fn is_elevated() -> bool {
    // SAFETY: it takes no argument.
    unsafe { IsUserAnAdmin() != 0 }
}

/// The files that a key names, in the loader's order. A value other than 0 turns one off.
fn listed(key: &str) -> Vec<PathBuf> {
    let hives = [LOCAL_MACHINE].into_iter().chain((!is_elevated()).then_some(CURRENT_USER));
    let names = |key: Key| Vec::from_iter(key.values().into_iter().flatten().map(|it| it.0).filter(|name| key.get_u32(name) == Ok(0)));
    hives.filter_map(|hive| hive.open(key).ok()).flat_map(names).map(PathBuf::from).collect()
}

fn own_hive() -> &'static Key {
    if is_elevated() { LOCAL_MACHINE } else { CURRENT_USER }
}

/// The manifests of this name that the loader finds.
pub fn manifests(name: &str) -> Vec<PathBuf> {
    listed(LAYERS_KEY).into_iter().filter(|path| path.ends_with(name)).collect()
}

pub fn loader_settings_files() -> Vec<PathBuf> {
    listed(SETTINGS_KEY)
}

/// Elevated programs load the machine's copy, so that lies where only an administrator can change it.
pub fn install_root() -> Result<PathBuf> {
    let variable = if is_elevated() { "ProgramFiles" } else { "LOCALAPPDATA" };
    env::var_os(variable).map(PathBuf::from).filter(|it| it.is_absolute()).with_context(|| format!("{variable} is not set to an absolute path"))
}

pub fn register(manifest: &Path) -> Result<()> {
    own_hive().create(LAYERS_KEY).and_then(|key| key.set_u32(manifest.to_string_lossy(), 0)).context("can't write to the registry")
}

/// Call it once the layer's files are gone.
pub fn unregister(manifest: &Path) -> Result<()> {
    manifest.parent().map(std::fs::remove_dir);
    match own_hive().options().read().write().open(LAYERS_KEY) {
        Ok(key) if key.get_type(manifest.to_string_lossy()).is_ok() => key.remove_value(manifest.to_string_lossy()).context("can't write to the registry"),
        _ => Ok(()),
    }
}

/// The variables that make the loader find the layer in `layers`, each with its new value.
///
/// Only loaders from 1.3.296 on have variables for implicit layers, so it is also asked for by name, as an explicit one.
pub fn variables_to_find(_: &Path, layers: &Path, layer: &str) -> Vec<(&'static str, OsString)> {
    let first = |name, own: &std::ffi::OsStr| (name, Vec::from_iter([own.into()].into_iter().chain(env::var_os(name))).join(";".as_ref()));
    // Each of the first two makes the loader ignore the one that adds to it.
    let paths = [("VK_IMPLICIT_LAYER_PATH", "VK_ADD_IMPLICIT_LAYER_PATH"), ("VK_LAYER_PATH", "VK_ADD_LAYER_PATH")];
    let paths = paths.map(|(only, added)| first(if env::var_os(only).is_some() { only } else { added }, layers.as_os_str()));
    paths.into_iter().chain([first("VK_INSTANCE_LAYERS", layer.as_ref())]).collect()
}

/// Fails unless the loader can load a layer from under `root`.
pub fn check_layer_folder(root: &Path) -> Result<()> {
    anyhow::ensure!(!root.to_string_lossy().contains(';'), "the loader can't search {root:?}, which has a semicolon; set TEMP");
    Ok(())
}

/// Why the variables may not have loaded the layer, and the cure.
pub fn loading_advice(is_installed: bool) -> Option<String> {
    let advice = "This process is elevated, and there the loader ignores the variables that lead to a layer. Run `pcreplay layer install` once";
    (is_elevated() && !is_installed).then(|| advice.into())
}
