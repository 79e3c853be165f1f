//! The size of any real program's full trace on lavapipe, from one run under each recorder.

use super::measure::silently;
use super::rig::Capture::{Full, Peer};
use super::rig::Rig;
use anyhow::Result;
use std::path::Path;

pub fn run(rig: &Rig, launcher: &Path) -> Result<()> {
    let measure = format!("{}: full trace's size", launcher.file_name().unwrap_or_default().display());
    let record = |recorder| silently(rig.launched(recorder, launcher)?);
    record(Full)?;
    let ours = rig.size(Full.file())? / 1024.;
    match record(Peer) {
        Ok(_) => {
            rig.contest(&measure, "KiB", ours, ("gfxreconstruct", rig.size(Peer.file())? / 1024.), Some(1.))
        }
        // What it wrote until then is no whole trace, so there is nothing to compare with.
        Err(_) => {
            let cells =
                [format!("{ours:.1} KiB"), "the program fails under gfxreconstruct".into(), String::new()];
            rig.row(&measure, cells, None);
        }
    }
    Ok(())
}
