//! The programs under measurement, the folder that they work in, and the table's rows.

use super::measure;
use crate::workspace::{self, driver, read, root, target};
use anyhow::{Context, Result};
use std::cell::Cell;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The flood client's arguments: frames, and draws in each.
pub const MILLION: &str = "100 10000";
pub const TEN_MILLION: &str = "1000 10000";

#[derive(Clone, Copy, PartialEq)]
pub enum Capture {
    Nothing,
    Light,
    Full,
    Peer,
}

impl Capture {
    pub fn file(self) -> &'static str {
        ["", "light.bin", "full.bin", "peer.gfxr"][self as usize]
    }
}

pub struct Rig {
    pub rounds: usize,
    pub misses: Cell<u32>,
    pub lavapipe: String,
    null: String,
    pcreplay: PathBuf,
    client: PathBuf,
    folder: tempfile::TempDir,
}

impl Rig {
    pub fn new(rounds: usize) -> Result<Self> {
        let packages = [
            "g++",
            "libvulkan-dev",
            "gfxreconstruct",
            "glslang-tools",
            "mesa-vulkan-drivers",
            "xvfb",
            "xauth",
        ];
        workspace::run(Command::new(root().join("scripts/packages")).args(packages))?;
        Ok(Self {
            rounds,
            misses: Cell::new(0),
            lavapipe: driver("lavapipe")?,
            null: driver("null")?,
            pcreplay: workspace::release("pcreplay")?,
            client: workspace::release("pcreplay-test-client")?,
            // Not under /tmp, which may be memory.
            folder: tempfile::tempdir_in(target())?,
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn size(&self, name: &str) -> Result<f64> {
        Ok(self.path(name).metadata().with_context(|| format!("there is no {name}"))?.len() as f64)
    }

    /// A program on the null driver. Its arguments are split at spaces.
    pub fn command(&self, program: impl AsRef<OsStr>, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(self.folder.path());
        command.env("VK_ICD_FILENAMES", &self.null).env("NODEVICE_SELECT", "1").env_remove("DISPLAY");
        command.env_remove("WAYLAND_DISPLAY").env("XDG_RUNTIME_DIR", self.folder.path());
        command
    }

    pub fn pcreplay(&self, arguments: &str) -> Command {
        self.command(&self.pcreplay, arguments)
    }

    /// `program` under a recorder, which starts with no old file to clear.
    pub fn recorded(&self, recorder: Capture, program: impl AsRef<OsStr>) -> Command {
        let _ = std::fs::remove_file(self.path(recorder.file()));
        let mut command = match recorder {
            Capture::Nothing | Capture::Peer => self.command(&program, ""),
            Capture::Light => self.pcreplay("capture -o light.bin --"),
            Capture::Full => self.pcreplay("capture --full -o full.bin --"),
        };
        match recorder {
            Capture::Nothing => &mut command,
            Capture::Light | Capture::Full => command.arg(program),
            Capture::Peer => command
                .env("VK_INSTANCE_LAYERS", "VK_LAYER_LUNARG_gfxreconstruct")
                .env("GFXRECON_CAPTURE_FILE", self.path(recorder.file()))
                .envs([("GFXRECON_CAPTURE_FILE_TIMESTAMP", "false"), ("GFXRECON_LOG_LEVEL", "error")]),
        };
        command
    }

    /// A real program under a recorder, on lavapipe and with an X server of its own.
    pub fn launched(&self, recorder: Capture, launcher: &Path) -> Result<Command> {
        let mut command = self.on_lavapipe(self.recorded(recorder, "xvfb-run"));
        command.args(["-a", "-s", "-noreset -screen 0 800x600x24"]).arg(std::path::absolute(launcher)?);
        Ok(command)
    }

    pub fn client(&self, recorder: Capture, arguments: &str) -> Command {
        let mut command = self.recorded(recorder, &self.client);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn flood(&self, recorder: Capture, arguments: &str) -> Command {
        self.client(recorder, &format!("flood {arguments}"))
    }

    pub fn record(&self, recorder: Capture, arguments: &str) -> Result<measure::Run> {
        measure::silently(self.flood(recorder, arguments))
    }

    pub fn on_lavapipe(&self, mut command: Command) -> Command {
        command.env("VK_ICD_FILENAMES", &self.lavapipe);
        command
    }

    /// Prints a row. `goal` is what it must reach, and whether it did.
    pub fn row(&self, measure: &str, [ours, other, ratio]: [String; 3], goal: Option<(&str, bool)>) {
        self.misses.set(self.misses.get() + u32::from(goal.is_some_and(|goal| !goal.1)));
        let goal = goal.map(|(text, is_met)| format!("{text}{}", if is_met { "" } else { ": MISSED" }));
        println!("| {measure} | {ours} | {other} | {ratio} | {} |", goal.unwrap_or_default());
    }

    /// A row in which ours must be `least` times smaller than the peer's.
    pub fn contest(
        &self,
        measure: &str,
        unit: &str,
        ours: f64,
        (peer, theirs): (&str, f64),
        least: Option<f64>,
    ) {
        let cells = [
            format!("{ours:.1} {unit}"),
            format!("{theirs:.1} {unit}, {peer}"),
            format!("{:.1}", theirs / ours),
        ];
        let goal = least.map(|least| (least.to_string(), theirs >= least * ours));
        self.row(measure, cells, goal.as_ref().map(|goal| (&goal.0[..], goal.1)));
    }
}

pub fn hardware() -> Result<String> {
    let facts = std::fs::read_to_string("/proc/cpuinfo")?;
    let model = facts
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(':'))
        .map_or("", |line| line.1);
    let peer = read(Command::new("gfxrecon-info").arg("--version"))?;
    let version =
        peer.lines().find_map(|line| line.trim().strip_prefix("GFXReconstruct Version")).unwrap_or_default();
    Ok(format!(
        "{} cores of{model}; gfxreconstruct {}",
        std::thread::available_parallelism()?,
        version.trim()
    ))
}
