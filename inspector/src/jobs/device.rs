//! A probe replay of one submit in a child process: both ends of it.

use super::{Task, Workers};
use anyhow::{Context, Result};
use pcreplay_analysis::{Trace, printable};
use pcreplay_formats::Stage;
use pcreplay_replayer::{Delivery, Vulkan, probe};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// The subcommand that must call [`deliver`]: `pcreplay inspector-deliver [--device=DEVICE] -- TRACE COMMAND`.
pub const DELIVER_COMMAND: &str = "inspector-deliver";
/// The whole submit runs, but only the draws this near to the cursor are reported.
const REPORTED: u64 = 1 << 12;

#[derive(Serialize, Deserialize)]
pub struct Report {
    pub device: String,
    /// How many of the submit's draws ran or were skipped, and how many got a wrong word.
    pub draws: u64,
    pub wrong_draws: u64,
    /// By command.
    pub nearby: BTreeMap<u64, DeliveredDraw>,
    commands: Range<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct DeliveredDraw {
    pub skipped: Option<String>,
    pub is_windowed: bool,
    pub words: Vec<DeliveredWord>,
}

#[derive(Serialize, Deserialize)]
pub struct DeliveredWord {
    pub stage: Stage,
    pub offset: u32,
    pub pushed: Option<u32>,
    pub observed: Option<u32>,
    /// Why the two differ, if they do.
    pub cause: Option<String>,
}

impl DeliveredDraw {
    pub fn is_wrong(&self) -> bool {
        self.words.iter().any(|word| word.cause.is_some())
    }
}

/// Replays the submit that `command` is part of, and returns the line that the inspector waits for.
pub fn deliver(trace: &Path, command: u64, device: Option<&str>) -> Result<String> {
    let trace = Trace::open(trace)?;
    let submit = trace.walk_from(command)?.step()?.and_then(|step| step.submit.cloned());
    let submit = submit.with_context(|| format!("command {command} is not part of a submit"))?;
    let replayed = submit.command..submit.command + submit.totals().commands;
    let options = pcreplay_replayer::Options { commands: replayed, ..Default::default() };
    let commands =
        command.saturating_sub(REPORTED).max(submit.command)..(command + REPORTED).min(options.commands.end);

    // Never dropped: that would wait for a device that has hung, and the process is about to end.
    let vulkan = std::mem::ManuallyDrop::new(Vulkan::load(&[])?);
    let gpu = vulkan.pick_for(&trace, device)?;
    let mut report =
        Report { device: printable(&gpu.name), draws: 0, wrong_draws: 0, nearby: BTreeMap::new(), commands };
    probe(&vulkan, &gpu, &trace, &options, |step, delivery| {
        let Some((draw, delivery)) = step.draw().zip(delivery) else { return anyhow::Ok(()) };
        let mut words = Vec::new();
        delivery.words(&draw, |word, observed| {
            let cause = Delivery::fault(&draw, &word, observed).map(|cause| cause.to_string());
            let (stage, offset) = (word.stage, word.offset);
            words.push(DeliveredWord { stage, offset, pushed: word.value, observed, cause });
        });
        let skipped = delivery.skipped.map(|why| why.to_string());
        let delivered = DeliveredDraw { skipped, is_windowed: delivery.windowed, words };
        report.draws += 1;
        report.wrong_draws += u64::from(delivered.is_wrong());
        if report.commands.contains(&step.number) {
            report.nearby.insert(step.number, delivered);
        }
        Ok(())
    })?;
    Ok(serde_json::to_string(&report)?)
}

/// What the device delivered around the cursor.
#[derive(Default)]
pub struct Deliveries {
    pub result: Option<Result<Report, String>>,
    /// The trace, submit and command that were last asked for.
    asked: Option<(PathBuf, u64, u64)>,
    task: Task<Report>,
}

impl Deliveries {
    pub fn want(&mut self, workers: &mut Workers, trace: &Path, submit: u64, command: u64) {
        let is_covered = |asked: &(PathBuf, u64, u64)| {
            asked.0 == trace && asked.1 == submit && asked.2.abs_diff(command) < REPORTED
        };
        if self.asked.as_ref().is_some_and(is_covered) {
            return;
        }
        let mut child = workers.pcreplay(DELIVER_COMMAND);
        child.arg("--").arg(trace).arg(command.to_string());
        (self.asked, self.result) = (Some((trace.into(), submit, command)), None);
        self.task = Task::start(workers, |cancel| {
            // A driver may have printed something first.
            let output = cancel.run(child)?;
            let line =
                output.lines().rfind(|line| line.starts_with('{')).context("the replay reported nothing")?;
            Ok(serde_json::from_str(line)?)
        });
    }

    pub fn collect(&mut self) {
        self.result = self.task.take().or(self.result.take());
    }

    pub fn is_running(&self) -> bool {
        self.task.is_running()
    }
}
