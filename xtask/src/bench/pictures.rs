//! How long further pictures of a frame take, beside the first. The frame is the one with the most draws in a game's last tenth.

use super::measure::{self, Samples, in_turns, milliseconds};
use super::rig::Rig;
use anyhow::{Context, Result, ensure};
use pcreplay_test_terminal::Terminal;
use std::collections::BTreeMap;
use std::time::Instant;

const PICTURES: usize = 20;

/// The frame with the most draws after so many tenths of the game, and the commands of its draws.
pub fn busiest_frame(rig: &Rig, tenths: usize) -> Result<(u64, Vec<u64>)> {
    let mut frames = BTreeMap::<u64, Vec<u64>>::new();
    for line in measure::run(rig.pcreplay("dump --draws full.bin"), true, |_| false)?.output.lines() {
        let number = |name: &str| line.split_once(&format!("\"{name}\":"))?.1.split(',').next()?.parse().ok();
        if let Some((frame, command)) = number("frame").zip(number("command")) {
            frames.entry(frame).or_default().push(command);
        }
    }
    let earlier = frames.len() * tenths / 10;
    frames.into_iter().skip(earlier).max_by_key(|frame| frame.1.len()).context("the game drew nothing")
}

/// The real inspector, once it shows the picture after a draw.
pub fn inspector_at(rig: &Rig, command: u64) -> Result<Terminal> {
    let mut terminal = Terminal::start(
        &rig.on_lavapipe(rig.pcreplay(&format!("inspect full.bin --at {command}"))),
        (160, 48),
    )?;
    terminal.settle()?;
    ensure!(terminal.text().contains("after command"), "the inspector shows no picture");
    Ok(terminal)
}

/// The milliseconds from a key to the picture of the draw before.
fn steps(rig: &Rig, last: u64, count: usize) -> Result<Samples> {
    let mut terminal = inspector_at(rig, last)?;
    let step = |_| {
        let start = Instant::now();
        terminal.press("[")?;
        Ok(start.elapsed().as_secs_f64() * 1e3)
    };
    (0..count).map(step).collect()
}

/// It takes the full trace that the game has just left.
pub fn run(rig: &Rig, name: &str) -> Result<()> {
    let (frame, draws) = busiest_frame(rig, 9)?;
    let spread: Vec<String> =
        (1..=PICTURES).map(|part| draws[(part * draws.len()).div_ceil(PICTURES) - 1].to_string()).collect();
    let replay = |options: &str| milliseconds(rig.on_lavapipe(rig.pcreplay(&format!("full.bin {options}"))));
    let until = |commands: &[String]| replay(&format!("--until {} --screenshots shots", commands.join(",")));
    let [one, many] = in_turns(rig.rounds, [&|| until(&spread[PICTURES - 1..]), &|| until(&spread)])?;
    let before = frame.saturating_sub(4).max(1);
    replay(&format!("--frames {before}-{frame} --screenshots frames"))?;
    let written = |frame: u64| rig.path(&format!("frames/frame-{frame}.png")).metadata()?.modified();
    let drawing =
        written(frame)?.duration_since(written(before)?)?.as_secs_f64() * 1e3 / (frame - before) as f64;
    let within_twice = |measure: &str, ours: f64, (what, other): (&str, f64)| {
        let cells =
            [format!("{ours:.0} ms"), format!("{other:.0} ms, {what}"), format!("{:.2} of it", ours / other)];
        rig.row(measure, cells, Some(("twice", ours <= 2. * other)));
    };
    within_twice(
        &format!("{name}: {PICTURES} pictures in frame {frame}"),
        many.median(),
        ("one picture", one.median()),
    );
    let step = steps(rig, draws[draws.len() - 1], (draws.len() - 1).min(PICTURES))?.median();
    within_twice("The inspector's next picture there", step, ("drawing and saving a frame", drawing));
    Ok(())
}
