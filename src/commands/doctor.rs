//! `pcreplay doctor`

use super::{demo, devices};
use crate::layer::{self, State};
use crate::os;
use crate::output::{self, ASIDE, BAD, GOOD, Status, vulkan_version};
use anyhow::{Result, ensure};
use pcreplay_analysis::{Summary, Trace, Verdict, count_of, printable};
use pcreplay_replayer::{Gpu, Options, Vulkan, probe};
use std::io::Write;
use std::mem::ManuallyDrop;
use std::path::Path;
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;

/// How long a driver may take over a step before that counts as a hang.
const PATIENCE: Duration = Duration::from_secs(15);

struct Report<W> {
    out: W,
    failures: u64,
}

impl<W: Write> Report<W> {
    /// Prints one check, and `fix` if it failed. Returns whether it passed.
    fn line(&mut self, topic: &str, outcome: Result<String>, fix: &str) -> Result<bool> {
        match &outcome {
            Ok(text) => writeln!(self.out, "{GOOD}ok  {GOOD:#}  {topic:8} {text}")?,
            Err(error) => {
                self.failures += 1;
                let cause = printable(&format!("{error:#}"));
                writeln!(
                    self.out,
                    "{BAD}FAIL{BAD:#}  {topic:8} {cause}\n{:15}{ASIDE}fix:{ASIDE:#} {fix}",
                    ""
                )?;
            }
        }
        self.out.flush()?;
        Ok(outcome.is_ok())
    }
}

pub fn run() -> Result<Status> {
    let mut report = Report { out: output::text(), failures: 0 };
    let is_installed = check_layer(&mut report)?;
    let (sender, loaded) = mpsc::channel();
    // The instance is never dropped: that would wait for a device that has hung, and the process is about to end.
    std::thread::spawn(move || {
        drop(
            sender.send(Vulkan::load(&[]).and_then(|vulkan| Ok((vulkan.gpus()?, ManuallyDrop::new(vulkan))))),
        )
    });
    match loaded.recv_timeout(PATIENCE) {
        Ok(Ok((gpus, vulkan))) => check_devices(&mut report, &vulkan, &gpus, is_installed)?,
        Err(_) => {
            let cause =
                anyhow::anyhow!("Vulkan hangs while it starts: no answer in {} s", PATIENCE.as_secs());
            report.line(
                "loader",
                Err(cause),
                "VK_LOADER_DEBUG=all shows the driver or layer that it is in",
            )?;
        }
        Ok(Err(error @ pcreplay_replayer::Error::NoLoader(_))) => {
            report.line("loader", Err(error.into()), os::GET_LOADER)?;
        }
        Ok(Err(error)) => {
            let fix = &format!(
                "{}, and check VK_ICD_FILENAMES and VK_DRIVER_FILES if they are set",
                os::GET_DRIVER
            );
            report.line("devices", Err(error.into()), fix)?;
        }
    }
    match report.failures {
        0 => writeln!(report.out, "\nAll is well.")?,
        failures => writeln!(report.out, "\n{} failed.", count_of(failures, "check"))?,
    }
    report.out.flush()?;
    Ok(Status::found_if(report.failures > 0))
}

/// Returns whether a sound copy is installed.
fn check_layer(report: &mut Report<impl Write>) -> Result<bool> {
    let Some(first) = layer::registrations().into_iter().next() else {
        let text = "not installed. `pcreplay capture` needs no install; for PCREPLAY=1, run `pcreplay layer install`";
        return report.line("layer", Ok(text.into()), "").map(|_| false);
    };
    let outcome =
        if first.state == State::Current { Ok(first.to_string()) } else { Err(anyhow::anyhow!("{first}")) };
    report.line("layer", outcome, "pcreplay layer install")
}

fn check_devices(
    report: &mut Report<impl Write>,
    vulkan: &Vulkan,
    gpus: &[Gpu],
    is_installed: bool,
) -> Result<()> {
    // SAFETY: it takes no handles.
    let version = unsafe { vulkan.entry().try_enumerate_instance_version() }?;
    report.line("loader", Ok(format!("Vulkan {}", version.map_or("1.0".into(), vulkan_version))), "")?;
    for gpu in gpus {
        report.line(&format!("device {}", gpu.index), Ok(devices::describe(gpu)), "")?;
    }
    let scratch = tempfile::tempdir()?;
    let (path, advice) = (scratch.path().join("test.bin"), layer::loader_settings::advice());
    let fix = advice.as_deref().unwrap_or(
        "unset VK_LOADER_LAYERS_DISABLE, VK_IMPLICIT_LAYER_PATH and PCREPLAY_DISABLE; VK_LOADER_DEBUG=layer shows more",
    );
    if is_installed {
        let path = scratch.path().join("installed.bin");
        let ran = renderer()?.env("PCREPLAY", "1").env("PCREPLAY_FILE", &path).status().map_err(Into::into);
        report.line(
            "variable",
            ran.and_then(|_| verify(&path)).map(|text| format!("PCREPLAY=1 {text}")),
            fix,
        )?;
    }
    let started = std::time::Instant::now();
    let captured = demo::capture(&path, true, &mut renderer()?);
    let (tracked_writes, has_hung) = (
        captured.as_ref().is_ok_and(|it| it.tracked_writes),
        captured.is_err() && started.elapsed() >= PATIENCE,
    );
    let (outcome, fix) = match has_hung {
        true => (
            Err(anyhow::anyhow!("the test program hangs on device 0: no answer in {} s", PATIENCE.as_secs())),
            "update this device's driver",
        ),
        false => (captured.and_then(|_| verify(&path)), fix),
    };
    if report.line("capture", outcome, fix)? {
        let way = match tracked_writes {
            true => {
                "--full lets the kernel track writes to mapped memory, where the driver's mappings allow it"
            }
            false => {
                "--full compares the mapped memory that each submit can reach, since the kernel doesn't track writes here"
            }
        };
        report.line("memory", Ok(way.into()), "")?;
        for gpu in gpus {
            report.line(
                "replay",
                replay(vulkan, gpu, &path),
                "update this device's driver, or pick another with --device",
            )?;
        }
    }
    Ok(())
}

fn renderer() -> Result<Command> {
    let mut command = demo::renderer()?;
    command.arg(format!("--time-limit={}", PATIENCE.as_secs()));
    Ok(command)
}

fn verify(path: &Path) -> Result<String> {
    ensure!(path.exists(), "the test program ran, and the layer wrote no trace");
    let trace = Trace::open(path)?;
    let verdicts = Summary::of(&trace)?.verdicts();
    ensure!(
        trace.is_finished() && verdicts.get(Verdict::Invalid) == 1,
        "the test trace lacks the bug that is planted in it"
    );
    Ok(format!("recorded {} of a test program, and its planted bug", count_of(verdicts.total(), "draw")))
}

fn replay(vulkan: &Vulkan, gpu: &Gpu, path: &Path) -> Result<String> {
    let options = Options { patience: PATIENCE, ..Options::default() };
    let mut words = 0;
    probe::<anyhow::Error>(vulkan, gpu, &Trace::open(path)?, &options, |step, delivery| {
        let Some((draw, delivery)) =
            step.draw().zip(delivery).filter(|pair| pair.0.judgement.verdict == Verdict::Valid)
        else {
            return Ok(());
        };
        let mut is_right = true;
        delivery.words(&draw, |word, observed| {
            (words, is_right) = (words + 1, is_right && observed == word.value)
        });
        ensure!(is_right, "{} delivered wrong values to a valid draw", gpu.name);
        Ok(())
    })?;
    Ok(format!("{} delivered {} as pushed", gpu.name, count_of(words, "word")))
}
