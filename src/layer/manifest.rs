//! The layer's manifest, for the loader and for Vulkan Configurator.

use pcreplay_analysis::printable;
use serde_json::{Value, json};

pub const LAYER_NAME: &str = "VK_LAYER_PCREPLAY_capture";
const DESCRIPTION: &str = "Records push constants for pcreplay ";

pub fn text(library_path: &str) -> String {
    let manifest = json!({
        "file_format_version": "1.2.1",
        "layer": {
            "name": LAYER_NAME,
            "type": "GLOBAL",
            "library_path": library_path,
            "library_arch": usize::BITS.to_string(),
            "api_version": "1.4.360",
            "implementation_version": "1",
            "description": format!("{DESCRIPTION}{}", env!("CARGO_PKG_VERSION")),
            "platforms": [crate::os::PLATFORM],
            "status": "STABLE",
            "enable_environment": { "PCREPLAY": "1" },
            "disable_environment": { "PCREPLAY_DISABLE": "1" },
            "features": {
                "settings": [
                    {
                        "key": "file", "env": "PCREPLAY_FILE", "label": "Trace file",
                        "description": "Where to write the trace.",
                        "type": "SAVE_FILE", "filter": "*.bin", "default": "trace.bin",
                    },
                    {
                        "key": "frames", "env": "PCREPLAY_FRAMES", "label": "Frames",
                        "description": "The frames to keep, such as 100-200, counted from 1. Empty keeps all.",
                        "type": "STRING", "default": "",
                    },
                    {
                        "key": "last", "env": "PCREPLAY_LAST", "label": "Last frames",
                        "description": "Keep at least this many of the last frames, and at most twice as many. Empty keeps all.",
                        "type": "STRING", "default": "",
                    },
                    {
                        "key": "track_writes", "env": "PCREPLAY_TRACK_WRITES", "label": "Track writes",
                        "description": "In a full capture, ask the kernel which mapped pages were written, in place of comparing them.",
                        "type": "BOOL", "default": true,
                    },
                    {
                        "key": "full", "env": "PCREPLAY_FULL", "label": "Full capture",
                        "description": "Also record what is needed to draw the frames again, assets included.",
                        "type": "BOOL", "default": false,
                    },
                    {
                        "key": "sites", "env": "PCREPLAY_SITES", "label": "Call sites",
                        "description": "Record where in the program each call came from.",
                        "type": "BOOL", "default": true,
                    },
                    {
                        "key": "allow_identifiers", "env": "PCREPLAY_ALLOW_IDENTIFIERS", "label": "Allow module identifiers",
                        "description": "Let the program make pipelines without showing their SPIR-V. Their draws can't be judged.",
                        "type": "BOOL", "default": false,
                    },
                ],
            },
        },
    });
    format!("{manifest:#}\n")
}

/// What a manifest on disk says, whatever has been done to it.
pub fn version_and_library(bytes: &[u8]) -> (String, String) {
    let manifest: Value = serde_json::from_slice(bytes).unwrap_or_default();
    let field = |name: &str| manifest["layer"][name].as_str().unwrap_or_default();
    (
        printable(field("description").strip_prefix(DESCRIPTION).unwrap_or("unknown")),
        field("library_path").to_owned(),
    )
}
