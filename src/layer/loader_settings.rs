//! The loader's own settings file, which Vulkan Configurator writes, and which can keep all other layers out.

use super::manifest::LAYER_NAME;
use crate::os;
use crate::output::shown;
use serde_json::Value;

/// Whether one set of settings turns the layer off, or lists the only layers that may load and leaves it out.
fn keeps_layer_out(settings: &Value) -> bool {
    let Some(layers) = settings["layers"].as_array() else { return false };
    match layers.iter().find(|layer| layer["name"] == LAYER_NAME) {
        Some(own) => own["control"] == "off",
        None => layers.iter().all(|layer| layer["control"] != "unordered_layer_location"),
    }
}

/// What keeps the layer out and what to do about it, if that is known.
pub fn advice() -> Option<String> {
    of_settings().or_else(|| os::loading_advice(!super::registrations().is_empty()))
}

fn of_settings() -> Option<String> {
    let path = os::loader_settings_files().into_iter().find(|path| {
        let file: Value = std::fs::read(path)
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default();
        file["settings_array"]
            .as_array()
            .into_iter()
            .flatten()
            .chain([&file["settings"]])
            .any(keeps_layer_out)
    })?;
    Some(format!(
        "{} keeps the layer out. Close Vulkan Configurator or remove that file; or give its \"layers\" the entry \
         {{\"control\": \"unordered_layer_location\"}}, and none that turns {LAYER_NAME} off",
        shown(&path)
    ))
}
