//! How long the real inspector takes from a key to the end of its drawing, through a pseudo-terminal.

use super::measure::Samples;
use super::rig::{Capture, Rig, TEN_MILLION};
use anyhow::{Context, Result, ensure};
use pcreplay_test_terminal::Terminal;
use std::time::Instant;

const SIZE: (u16, u16) = (160, 48);

fn timed(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64() * 1e3)
}

/// The inspector on the light trace, and the milliseconds until its first screen.
fn open(rig: &Rig) -> Result<(Terminal, f64)> {
    let start = Instant::now();
    let mut terminal = Terminal::start(&rig.pcreplay("inspect light.bin"), SIZE)?;
    terminal.drawing()?;
    let time = start.elapsed().as_secs_f64() * 1e3;
    ensure!(terminal.text().contains("frame 1"), "the first screen shows no commands");
    Ok((terminal, time))
}

/// The time until the cursor is seen elsewhere.
fn move_by(terminal: &mut Terminal, key: &str) -> Result<f64> {
    let place = |terminal: &Terminal| {
        let header = terminal.screen().contents_between(0, 0, 0, SIZE.0);
        header.split_once("command ").and_then(|rest| rest.1.split_once('/')).map(|parts| parts.0.to_owned())
    };
    let before = place(terminal);
    timed(|| {
        terminal.send(key)?;
        while place(terminal) == before {
            terminal.drawing()?;
        }
        Ok(())
    })
}

pub fn run(rig: &Rig) -> Result<()> {
    rig.record(Capture::Light, TEN_MILLION)?;
    let (mut first, mut steps, mut jumps) = (Vec::new(), Vec::new(), Vec::new());
    for round in 0..rig.rounds {
        // The keys start at once, while the findings are still being counted.
        let (mut terminal, time) = open(rig)?;
        first.push(time);
        let (mut slowest_step, mut slowest_jump) = (0_f64, 0_f64);
        for index in 0..20 {
            let place = format!("f{}", 3 + (index * 379 + round * 53) % 990);
            terminal.send(&format!(":{place}"))?;
            terminal.until(|terminal| terminal.text().contains(&place))?;
            for key in ["\r", "}", "{", "{"] {
                slowest_jump = slowest_jump.max(move_by(&mut terminal, key)?);
            }
            for key in ["k", "[", "[", "\x1b[5~", "j", "]", "]", "\x1b[6~"] {
                slowest_step = slowest_step.max(move_by(&mut terminal, key)?);
            }
        }
        steps.push(slowest_step);
        jumps.push(slowest_jump);
    }
    let rows = [
        ("Inspector, ten million draws: first screen", first, 100.),
        ("The slowest of 160 steps", steps, 16.),
        ("The slowest of 80 jumps to a frame", jumps, 16.),
    ];
    for (measure, times, limit) in rows {
        let time = Samples::from_iter(times).median();
        rig.row(
            measure,
            [format!("{time:.1} ms"), String::new(), String::new()],
            Some((&format!("{limit} ms"), time <= limit)),
        );
    }
    Ok(())
}

/// The milliseconds until it has judged the whole light trace, and its peak MiB after a look at both ends and a plot of all.
pub fn whole(rig: &Rig) -> Result<(f64, f64)> {
    let start = Instant::now();
    let mut terminal = Terminal::start(&rig.pcreplay("inspect light.bin"), SIZE)?;
    terminal.settle()?;
    let time = start.elapsed().as_secs_f64() * 1e3;
    terminal.press("G[{{g]}}]PP")?;
    ensure!(terminal.text().contains("in the whole trace"), "the inspector shows no plot");
    let status = std::fs::read_to_string(format!("/proc/{}/status", terminal.child.id()))?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok());
    Ok((time, peak.context("the kernel gives no peak memory")? / 1024.))
}
