//! How long the inspector takes for a pixel's draws and for a draw's buffers, in the frame of a game that has the most draws.

use super::measure::{self, Samples};
use super::pictures::{busiest_frame, inspector_at};
use super::rig::Rig;
use anyhow::{Context, Result, ensure};
use pcreplay_test_terminal::Terminal;
use std::time::Instant;

/// How many of the frame's draws have their buffers timed.
const DRAWS: usize = 20;

fn timed(terminal: &mut Terminal, key: &str) -> Result<f64> {
    let start = Instant::now();
    terminal.press_one(key).map(|()| start.elapsed().as_secs_f64() * 1e3)
}

/// The slowest of nine clicks across the picture, the first included, and the most draws that one found.
fn clicks(rig: &Rig, command: u64) -> Result<(f64, u64)> {
    let (mut terminal, mut slowest, mut most) = (inspector_at(rig, command)?, 0_f64, 0);
    for (column, row) in [133, 120, 146].into_iter().flat_map(|column| [12, 7, 17].map(|row| (column, row))) {
        slowest = slowest.max(timed(&mut terminal, &format!("\x1b[<0;{column};{row}M"))?);
        let text = terminal.text();
        let count = text
            .split_once(&format!("up to command {command}: "))
            .and_then(|it| it.1.split(' ').next()?.parse().ok());
        most = most.max(count.context("the inspector lists no pixel's draws")?);
    }
    Ok((slowest, most))
}

/// The time from Enter to all that the screen shows of each draw, once `key` has chosen the pane.
fn jumps(rig: &Rig, key: &str, start: u64, commands: &[u64]) -> Result<Samples> {
    let mut terminal = inspector_at(rig, start)?;
    terminal.press(key)?;
    let jump = |command: &u64| {
        terminal.press(&format!(":{command}"))?;
        let time = timed(&mut terminal, "\r")?;
        let title = format!("{} command {command}", if key.is_empty() { "after" } else { "of" });
        ensure!(terminal.text().contains(&title), "the inspector doesn't show command {command}");
        Ok(time)
    };
    commands.iter().map(jump).collect()
}

/// It takes the full trace that the game has just left.
pub fn run(rig: &Rig, name: &str) -> Result<()> {
    let (frame, draws) = busiest_frame(rig, 0)?;
    let last = draws[draws.len() - 1];
    let rounds = (0..rig.rounds).map(|_| clicks(rig, last)).collect::<Result<Vec<_>>>()?;
    let time = rounds.iter().map(|round| round.0).collect::<Samples>().median();
    let measure =
        format!("{name}: a pixel's draws among the {} of frame {frame}, up to {}", draws.len(), rounds[0].1);
    rig.row(
        &measure,
        [format!("{time:.0} ms"), String::new(), String::new()],
        Some(("1000 ms", time <= 1000.)),
    );

    // A draw with no buffers needs no replay, and would flatter.
    let some = Vec::from_iter(draws.iter().step_by(draws.len().div_ceil(10 * DRAWS)).map(u64::to_string));
    let listing =
        rig.on_lavapipe(rig.pcreplay(&format!("full.bin --buffers --json --until {}", some.join(","))));
    let lines = measure::run(listing, true, |_| false)?.output;
    let read = lines.lines().filter(|line| !line.contains(r#""members":[]"#));
    let mut commands: Vec<u64> = read
        .filter_map(|line| line.rsplit_once(r#""command":"#)?.1.split(',').next()?.parse().ok())
        .collect();
    commands.dedup();
    commands.retain(|&command| command != last);
    commands.truncate(DRAWS);
    if commands.is_empty() {
        return Ok(());
    }
    // The pane keeps its place when Tab takes the keys back to the commands.
    let [ours, picture] = measure::in_turns(
        rig.rounds,
        [&|| Ok(jumps(rig, "B\t\t\t\t", last, &commands)?.median()), &|| {
            Ok(jumps(rig, "", last, &commands)?.median())
        }],
    )?
    .map(|times| times.median());
    let cells = [
        format!("{ours:.1} ms"),
        format!("{picture:.1} ms, its picture"),
        format!("{:.2} of it", ours / picture),
    ];
    rig.row(
        &format!("A draw's buffers there, at {} draws", commands.len()),
        cells,
        Some(("no slower", ours <= picture)),
    );
    Ok(())
}
