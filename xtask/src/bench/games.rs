//! A real game's frame time and trace size on lavapipe. Mesa's overlay layer times the frames, whoever records.

use super::measure::{Samples, in_turns, silently};
use super::rig::Capture::{self, Full, Light, Nothing, Peer};
use super::rig::Rig;
use anyhow::{Context, Result};
use std::path::Path;

const OVERLAY: &str = "VK_LAYER_MESA_overlay";

/// The median of a run's later frames, in milliseconds. The earlier ones are of loading screens.
fn frame_time(rig: &Rig, recorder: Capture, launcher: &Path) -> Result<f64> {
    let log = rig.path("frames.csv");
    let mut command = rig.launched(recorder, launcher)?;
    let peer = if recorder == Peer { ":VK_LAYER_LUNARG_gfxreconstruct" } else { "" };
    command.env("VK_INSTANCE_LAYERS", format!("{OVERLAY}{peer}"));
    command.env(
        "VK_LAYER_MESA_OVERLAY_CONFIG",
        format!("no_display,fps_sampling_period=1,output_file={}", log.display()),
    );
    silently(command)?;
    let text = std::fs::read_to_string(&log).context("the overlay layer wrote no frame times")?;
    let column = text.lines().next().and_then(|names| names.split(',').position(|name| name.trim() == "fps"));
    let rate = |line: &str| line.split(',').nth(column?)?.trim().parse::<f64>().ok();
    let times: Vec<f64> = text.lines().filter_map(rate).map(|rate| 1e3 / rate).collect();
    Ok(times[times.len() * 2 / 3..].iter().copied().collect::<Samples>().median())
}

pub fn run(rig: &Rig, launcher: &Path) -> Result<()> {
    let name = launcher.file_name().unwrap_or_default().display();
    let time = |recorder| frame_time(rig, recorder, launcher);
    let [bare, light, full, peer] =
        in_turns(rig.rounds, [&|| time(Nothing), &|| time(Light), &|| time(Full), &|| time(Peer)])?;
    let spread =
        |times: &Samples| format!("{:.1} ms ({:.1} to {:.1})", times.median(), times.least(), times.most());
    let cells = |ours: &Samples, other: &Samples, whose: &str| {
        [
            spread(ours),
            format!("{}, {whose}", spread(other)),
            format!("{:.2} of it", ours.median() / other.median()),
        ]
    };
    let noise = bare.most() - bare.least();
    let goal = ("within noise", light.median() - bare.median() <= noise);
    rig.row(&format!("{name}: frame time"), cells(&light, &bare, "no layer"), Some(goal));
    rig.row("The same with `--full`", cells(&full, &peer, "gfxreconstruct"), None);
    let theirs = ("gfxreconstruct", rig.size(Peer.file())? / 1024.);
    rig.contest(&format!("{name}: trace size"), "KiB", rig.size(Light.file())? / 1024., theirs, None);
    rig.contest("The same with `--full`", "KiB", rig.size(Full.file())? / 1024., theirs, Some(1.));
    super::pictures::run(rig, &name.to_string())?;
    super::values::run(rig, &name.to_string())
}
