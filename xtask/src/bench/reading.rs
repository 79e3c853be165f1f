//! How fast a trace is checked, dumped and replayed.

use super::measure::{in_turns, milliseconds};
use super::rig::Capture::{Full, Light, Peer};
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
    race(rig, "Frame replay", "full.bin", ("gfxrecon-replay", ""), 2.)
}
