//! What the user asked for, read once, when the first instance is made.

use crate::guard::say;
use etcetera::BaseStrategy;
use pcreplay_formats::Frames;
use std::env;
use std::ffi::OsString;
use std::num::NonZero;
use std::path::PathBuf;

pub struct Settings {
    /// Absolute, since the application may change its working folder.
    pub file: PathBuf,
    pub frames: Frames,
    /// How many of the last frames to keep, if not all.
    pub last: Option<NonZero<u64>>,
    pub full: bool,
    /// Whether the kernel may be asked which pages were written.
    pub tracks_writes: bool,
    pub sites: bool,
    /// Whether a pipeline may be made by a module identifier whose code the layer has not seen.
    pub allows_identifiers: bool,
    /// The folder in which `pcreplay capture` learns what its run's processes did.
    pub run: Option<PathBuf>,
}

impl Settings {
    /// `None` when capture is off. With `PCREPLAY` unset, the layer was asked for by name, and is on.
    pub fn read() -> Option<Self> {
        if env::var_os("PCREPLAY").is_some_and(|value| !switch("PCREPLAY", value)) {
            return None;
        }
        let run = env::var_os("PCREPLAY_RUN").map(PathBuf::from).filter(|run| run.is_absolute());
        // `pcreplay capture` has said all that it wants.
        let configured = if run.is_some() { String::new() } else { configurator_settings() };
        let setting = |variable: &str, key: &str| {
            let from_file = || {
                let mut pairs = configured.lines().filter_map(|line| line.split_once('='));
                let pair = pairs.find(|pair| pair.0.trim().strip_prefix("pcreplay_capture.") == Some(key))?;
                Some(OsString::from(pair.1.trim()))
            };
            env::var_os(variable).or_else(from_file).filter(|value| !value.is_empty())
        };
        let file = PathBuf::from(setting("PCREPLAY_FILE", "file").unwrap_or_else(|| "trace.bin".into()));
        let full = setting("PCREPLAY_FULL", "full").is_some_and(|value| switch("PCREPLAY_FULL", value));
        Some(Self {
            file: std::path::absolute(&file).unwrap_or(file),
            frames: setting("PCREPLAY_FRAMES", "frames").map_or(Frames::ALL, frames),
            last: setting("PCREPLAY_LAST", "last").and_then(|value| last(value, full)),
            full,
            tracks_writes: setting("PCREPLAY_TRACK_WRITES", "track_writes")
                .is_none_or(|value| switch("PCREPLAY_TRACK_WRITES", value)),
            sites: setting("PCREPLAY_SITES", "sites").is_none_or(|value| switch("PCREPLAY_SITES", value)),
            allows_identifiers: setting("PCREPLAY_ALLOW_IDENTIFIERS", "allow_identifiers")
                .is_some_and(|value| switch("PCREPLAY_ALLOW_IDENTIFIERS", value)),
            run,
        })
    }
}

fn switch(variable: &str, value: OsString) -> bool {
    match value.to_str() {
        Some("1" | "true") => true,
        Some("" | "0" | "false") => false,
        _ => {
            say(format_args!("{variable}={value:?} is neither 1 nor 0; taking it as 0"));
            false
        }
    }
}

fn frames(value: OsString) -> Frames {
    value.to_string_lossy().parse().unwrap_or_else(|cause| {
        say(format_args!("PCREPLAY_FRAMES={value:?}: {cause}; capturing every frame"));
        Frames::ALL
    })
}

fn last(value: OsString, full: bool) -> Option<NonZero<u64>> {
    let cause = match value.to_string_lossy().parse() {
        Ok(count) if !full => return Some(count),
        Ok(_) => "a full trace can't drop frames, since each builds on those before it",
        Err(_) => "it is not a number of frames above 0",
    };
    say(format_args!("PCREPLAY_LAST={value:?}: {cause}; capturing every frame"));
    None
}

/// The text of the settings file that Vulkan Configurator writes, if there is one.
fn configurator_settings() -> String {
    const NAME: &str = "vk_layer_settings.txt";
    let variable = |name: &str| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let data_home = etcetera::choose_base_strategy().ok().map(|folders| folders.data_dir());
    let named =
        variable("VK_LAYER_SETTINGS_PATH").map(|path| if path.is_dir() { path.join(NAME) } else { path });
    let places = [data_home.map(|home| home.join("vulkan/settings.d").join(NAME)), named, Some(NAME.into())];
    places.into_iter().flatten().find_map(|path| std::fs::read_to_string(path).ok()).unwrap_or_default()
}
