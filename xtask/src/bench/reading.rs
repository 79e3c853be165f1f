//! How fast a trace is checked, dumped and replayed.

use super::measure::{in_turns, milliseconds, per_draw};
use super::rig::Recorder::{Full, Light, Nothing, Peer};
use super::rig::{MILLION, Rig};
use anyhow::Result;

fn race(rig: &Rig, measure: &str, ours: &str, (peer, arguments): (&str, &str), least: f64) -> Result<()> {
    let theirs = || milliseconds(rig.command(peer, &format!("{arguments} {}", Peer.file())));
    let [ours, theirs] = in_turns(rig.rounds, [&|| milliseconds(rig.pcreplay(ours)), &theirs])?;
    rig.contest(measure, "ms", ours.median(), (&format!("`{peer}`"), theirs.median()), Some(least));
    Ok(())
}

pub fn check_and_dump(rig: &Rig) -> Result<()> {
    rig.record(Light, MILLION)?;
    rig.record(Peer, MILLION)?;
    race(rig, "`check`, a million draws", "check light.bin", ("gfxrecon-info", ""), 5.)?;
    race(rig, "`dump --draws`", "dump --draws light.bin", ("gfxrecon-convert", "--output stdout"), 1.)
}

pub fn replay(rig: &Rig) -> Result<()> {
    rig.record(Full, MILLION)?;
    rig.record(Peer, MILLION)?;
    race(rig, "Frame replay", "full.bin", ("gfxrecon-replay", ""), 2.)?;

    // The program's time is that of its frames alone, without starting up or compiling its shaders.
    const FRAMES: u32 = 30;
    let workload = format!("{FRAMES} 10000");
    milliseconds(rig.on_lavapipe(rig.flood(Light, &workload)))?;
    let program = || Ok(per_draw(rig.on_lavapipe(rig.flood(Nothing, &workload)))? * f64::from(FRAMES) / 100.);
    let replay = || milliseconds(rig.on_lavapipe(rig.pcreplay("light.bin")));
    let [program, replay] = in_turns(rig.rounds, [&program, &replay])?.map(|times| times.median());
    let cells = [
        format!("{replay:.0} ms"),
        format!("{program:.0} ms, the program"),
        format!("{:.2} of it", replay / program),
    ];
    rig.row("Probe replay on lavapipe, 300,000 draws", cells, Some(("1.5 at most", replay <= 1.5 * program)));
    Ok(())
}
