//! Times programs, in turns.

use anyhow::{Context, Result, ensure};
use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// About how long gfxreconstruct takes over one run of a synthetic program.
const LEAST_SAMPLE_TIME: Duration = Duration::from_secs(2);

pub struct Run {
    pub milliseconds: f64,
    pub peak_mib: f64,
    pub output: String,
}

impl Run {
    /// What the test client prints.
    fn printed_time(&self) -> Result<f64> {
        self.output.lines().rev().find_map(|line| line.parse().ok()).context("the client printed no time")
    }
}

/// Runs a program to its end, which must be status 0 or one that `is_fine`.
pub fn run(mut command: Command, keeps_output: bool, is_fine: fn(i32) -> bool) -> Result<Run> {
    let mut log = tempfile::tempfile()?;
    let output = if keeps_output { log.try_clone()?.into() } else { Stdio::null() };
    command.stdin(Stdio::null()).stdout(output).stderr(log.try_clone()?);
    let start = Instant::now();
    let child = command.spawn().with_context(|| format!("can't run {:?}", command.get_program()))?.id();
    let mut status = 0;
    // SAFETY: all zeros is a valid `rusage`, both pointers are to locals, and nothing else waits for the child.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::wait4(child.cast_signed(), &mut status, 0, &mut usage), usage)
    };
    let milliseconds = start.elapsed().as_secs_f64() * 1e3;
    let mut bytes = Vec::new();
    log.rewind()?;
    log.read_to_end(&mut bytes)?;
    let output = String::from_utf8_lossy(&bytes).into_owned();
    let has_succeeded =
        waited > 0 && libc::WIFEXITED(status) && (status == 0 || is_fine(libc::WEXITSTATUS(status)));
    ensure!(has_succeeded, "{command:?} failed:\n{output}");
    Ok(Run { milliseconds, peak_mib: usage.ru_maxrss as f64 / 1024., output })
}

/// Runs one whose output is thrown away.
pub fn silently(command: Command) -> Result<Run> {
    run(command, false, |_| false)
}

/// The mean time that the test client prints, over as many runs as fill [`LEAST_SAMPLE_TIME`].
///
/// One run of a quick recorder can fall wholly into one of the machine's fast or slow spells, and one of a slow recorder can't.
pub fn mean_printed_time(command: impl Fn() -> Command) -> Result<f64> {
    let (start, mut times) = (Instant::now(), Vec::new());
    while times.is_empty() || start.elapsed() < LEAST_SAMPLE_TIME {
        times.push(run(command(), true, |_| false)?.printed_time()?);
    }
    Ok(times.iter().sum::<f64>() / times.len() as f64)
}

pub fn milliseconds(command: Command) -> Result<f64> {
    Ok(silently(command)?.milliseconds)
}

/// Measurements of one thing, in rising order.
pub struct Samples(Vec<f64>);

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(samples: I) -> Self {
        let mut samples = Vec::from_iter(samples);
        samples.sort_by(f64::total_cmp);
        Self(samples)
    }
}

impl Samples {
    fn at(&self, index: usize) -> f64 {
        self.0.get(index).copied().unwrap_or(f64::NAN)
    }

    pub fn median(&self) -> f64 {
        self.at(self.0.len() / 2)
    }

    pub fn least(&self) -> f64 {
        self.at(0)
    }

    pub fn most(&self) -> f64 {
        self.at(self.0.len().saturating_sub(1))
    }
}

pub fn in_turns<const N: usize>(rounds: usize, sides: [&dyn Fn() -> Result<f64>; N]) -> Result<[Samples; N]> {
    let mut samples = [const { Vec::new() }; N];
    for round in 0..rounds {
        // Each side follows another in each round, whose files may still be going to the disk.
        for side in (0..N).map(|turn| if round % 2 == 0 { turn } else { N - 1 - turn }) {
            samples[side].push(sides[side]()?);
        }
    }
    Ok(samples.map(Samples::from_iter))
}
