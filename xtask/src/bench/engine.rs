//! What recording adds to a frame of a large engine, in time and in memory.

use super::measure::{self, in_turns, mean_printed_time};
use super::rig::Capture::{self, Full, Light, Nothing, Peer};
use super::rig::Rig;
use anyhow::Result;
use std::process::Command;

const PEER: &str = "gfxreconstruct";

fn engine(rig: &Rig, recorder: Capture, arguments: &str, tracks_writes: bool) -> Command {
    let mut command = rig.client(recorder, &format!("engine {arguments}"));
    command.env("PCREPLAY_TRACK_WRITES", if tracks_writes { "1" } else { "0" });
    command
}

/// The microseconds that pcreplay and the peer each add to a frame.
fn added(
    rig: &Rig,
    recorder: Capture,
    arguments: &str,
    tracks_writes: bool,
) -> Result<(f64, (&'static str, f64))> {
    let time = |recorder| mean_printed_time(|| engine(rig, recorder, arguments, tracks_writes));
    let [bare, ours, peer] = in_turns(rig.rounds, [&|| time(Nothing), &|| time(recorder), &|| time(Peer)])?;
    Ok((ours.median() - bare.median(), (PEER, peer.median() - bare.median())))
}

pub fn run(rig: &Rig) -> Result<()> {
    let rows = [
        ("Time added to a frame of `engine`", Light, "300 0", true, Some(12.)),
        ("The same where eight sites take turns", Light, "300 0 sites", true, None),
        ("With `--full` and 1 GiB mapped", Full, "60 1024", true, Some(1.5)),
        ("The same where every submit can reach all of it", Full, "60 1024 reachable", true, Some(1.5)),
        ("The same without the kernel's help", Full, "4 1024 reachable", false, None),
    ];
    for (measure, recorder, arguments, tracks_writes, least) in rows {
        let (ours, peer) = added(rig, recorder, arguments, tracks_writes)?;
        rig.contest(measure, "µs", ours, peer, least);
    }
    let [bare, full] =
        [Nothing, Full].map(|recorder| measure::silently(engine(rig, recorder, "60 1024 reachable", true)));
    rig.contest(
        "Memory that `--full` adds there",
        "MiB",
        full?.peak_mib - bare?.peak_mib,
        ("mapped", 1024.),
        Some(4.),
    );
    Ok(())
}
