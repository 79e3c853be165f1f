//! `pcreplay demo`

use super::{inspect, replay_probe};
use crate::layer::{Capture, Outcome};
use crate::output::{Status, remark, shown};
use crate::traces;
use anyhow::{Context, Result, ensure};
use pcreplay_analysis::Summary;
use pcreplay_replayer::Vulkan;
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  pcreplay demo\n  pcreplay demo -o demo.bin")]
pub struct Args {
    /// Keep the demo's trace in this file
    #[arg(short, long, value_name = "TRACE")]
    output: Option<PathBuf>,
    /// Make a light trace, which has no pictures
    #[arg(long)]
    light: bool,
}

#[derive(clap::Args)]
pub struct ProgramArgs {
    /// Write each frame there, as frame-N.png
    #[arg(long, value_name = "DIR")]
    screenshots: Option<PathBuf>,
    /// Fail after so many seconds, even inside a driver that hangs
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<u64>,
}

/// The command that runs the demo's renderer.
pub fn renderer() -> Result<Command> {
    let mut command = Command::new(std::env::current_exe().context("can't find this program's own file")?);
    command
        .arg("demo-program")
        .env_remove("PCREPLAY_FRAMES")
        .env_remove("PCREPLAY_LAST")
        .env_remove("PCREPLAY_FULL")
        .env_remove("PCREPLAY_SITES");
    Ok(command)
}

/// Captures the renderer through the real layer.
pub fn capture(file: &Path, full: bool, renderer: &mut Command) -> Result<Outcome> {
    let outcome =
        Capture { file, frames: None, last: None, full, no_sites: false, allows_identifiers: false }
            .run(renderer)?;
    ensure!(outcome.status.success(), "the demo's renderer failed ({})", outcome.status);
    let advice =
        || crate::layer::loader_settings::advice().unwrap_or("`pcreplay doctor` looks for the cause".into());
    ensure!(outcome.layer_loaded, "the loader didn't load the layer. {}", advice());
    ensure!(!outcome.write_failed && !outcome.traces.is_empty(), "the layer couldn't write {}", shown(file));
    Ok(outcome)
}

pub fn run(args: &Args) -> Result<Status> {
    Vulkan::load(&[])?.gpus()?;
    let scratch = tempfile::tempdir().context("can't make a temporary folder; check TMPDIR")?;
    let path = args.output.clone().unwrap_or_else(|| scratch.path().join("demo.bin"));
    remark("capturing a small renderer that has one bug");
    capture(&path, !args.light, &mut renderer()?)?;
    remark("replaying it");
    let trace = traces::open(&path)?;
    replay_probe::run(&path, &trace, &replay_probe::Args::default())?;
    if inspect::has_terminal() {
        let mut options = inspect::options(&path)?;
        options.start = Summary::of(&trace)?.findings().first().map(|finding| finding.first_command);
        inspect::open(&options)?;
    }
    Ok(Status::FINE)
}

pub fn program(args: &ProgramArgs) -> Result<Status> {
    if let Some(seconds) = args.time_limit {
        std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_secs(seconds));
            crate::os::end_at_once(Status::FAILED.0);
        });
    }
    let vulkan = Vulkan::load(&[c"VK_EXT_debug_utils"])?;
    let gpu = vulkan.pick(None)?;
    // SAFETY: the device is this instance's, which asked for the extension.
    let frames = unsafe { pcreplay_demo::render(vulkan.instance(), gpu.handle) }?;
    let Some(folder) = &args.screenshots else { return Ok(Status::FINE) };
    std::fs::create_dir_all(folder)?;
    for (number, pixels) in (1..).zip(frames) {
        let file = std::fs::File::create(folder.join(format!("frame-{number}.png")))?;
        let mut encoder = png::Encoder::new(file, pcreplay_demo::WIDTH, pcreplay_demo::HEIGHT);
        encoder.set_color(png::ColorType::Rgba);
        encoder.write_header()?.write_image_data(&pixels)?;
    }
    Ok(Status::FINE)
}
