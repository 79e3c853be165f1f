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
        ("With `--full` and 1 GiB of uncached memory mapped", Full, "60 1024", true, Some(1.5)),
        ("The same where every submit can reach all of it", Full, "60 1024 reachable", true, Some(1.5)),
        ("The same without the kernel's help", Full, "4 1024 reachable", false, None),
        ("The same in cached memory, with the kernel's help", Full, "60 1024 cached", true, Some(1.5)),
    ];
    for (measure, recorder, arguments, tracks_writes, least) in rows {
        let (ours, peer) = added(rig, recorder, arguments, tracks_writes)?;
        rig.contest(measure, "µs", ours, peer, least);
    }
    let peak = |recorder, memory| {
        measure::silently(engine(rig, recorder, &format!("60 1024 {memory}"), true)).map(|run| run.peak_mib)
    };
    let memory_added = |recorder, memory| anyhow::Ok(peak(recorder, memory)? - peak(Nothing, memory)?);
    rig.contest(
        "Memory that `--full` adds there",
        "MiB",
        memory_added(Full, "cached")?,
        ("mapped", 1024.),
        Some(4.),
    );
    rig.contest(
        "The same with shadows",
        "MiB",
        memory_added(Full, "reachable")?,
        (PEER, memory_added(Peer, "reachable")?),
        None,
    );

    let time = |recorder, count: u32| mean_printed_time(|| rig.client(recorder, &format!("buffers {count}")));
    let [few, many, peer] =
        in_turns(rig.rounds, [&|| time(Full, 4000), &|| time(Full, 40_000), &|| time(Peer, 40_000)])?
            .map(|it| it.median());
    rig.contest("Making, binding, filling and flushing 40,000 buffers", "ms", many, (PEER, peer), None);
    let cells =
        [format!("{many:.0} ms"), format!("{few:.0} ms on a tenth"), format!("{:.1} of it", many / few)];
    rig.row("The same against 4,000", cells, Some(("12 at most", many <= 12. * few)));
    Ok(())
}
