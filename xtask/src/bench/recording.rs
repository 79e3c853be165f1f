//! What recording adds to each draw, in time and in bytes.

use super::measure::{in_turns, mean_printed_time};
use super::rig::Capture::{Full, Light, Nothing, Peer};
use super::rig::{MILLION, Rig};
use anyhow::Result;

const PEER: &str = "gfxreconstruct";

pub fn run(rig: &Rig) -> Result<()> {
    for (threads, name) in [(1, "one thread"), (2, "two threads")] {
        let time = |recorder| mean_printed_time(|| rig.flood(recorder, &format!("{MILLION} {threads}")));
        let times =
            in_turns(rig.rounds, [&|| time(Nothing), &|| time(Light), &|| time(Full), &|| time(Peer)])?;
        let [_, light, full, peer] = times.each_ref().map(|time| time.median() - times[0].median());
        rig.contest(&format!("Time added per draw, {name}"), "ns", light, (PEER, peer), Some(20.));
        rig.contest("The same with `--full`", "ns", full, (PEER, peer), Some(5.));
    }
    let [light, full, peer] =
        [Light, Full, Peer].map(|recorder| rig.size(recorder.file()).map(|bytes| bytes / 1e6));
    let peer = (PEER, peer?);
    rig.contest("Trace size per draw", "B", light?, peer, Some(5.));
    rig.contest("The same with `--full`", "B", full?, peer, None);
    after_the_last_frame(rig)
}

/// A game plays on when the frames that the user asked for have been recorded.
fn after_the_last_frame(rig: &Rig) -> Result<()> {
    let time = |recorder, frames: Option<&str>| {
        mean_printed_time(|| {
            let mut command = rig.flood(recorder, MILLION);
            command.envs(frames.map(|frames| ("PCREPLAY_FRAMES", frames)));
            command
        })
    };
    let times =
        in_turns(rig.rounds, [&|| time(Nothing, None), &|| time(Light, Some("1-1")), &|| time(Light, None)])?;
    let [_, stopped, light] = times.each_ref().map(|time| time.median() - times[0].median());
    rig.contest(
        "Time added per draw once `--frames` has ended",
        "ns",
        stopped,
        ("while recording", light),
        Some(2.),
    );
    Ok(())
}
