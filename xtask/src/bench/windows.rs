//! What recording adds to each draw under Wine, beside the same on Linux.

use super::measure::{in_turns, mean_printed_time};
use super::rig::Capture::{Light, Nothing};
use super::rig::{MILLION, Rig};
use crate::workspace::{root, target, windows_release};
use anyhow::Result;

pub fn run(rig: &Rig) -> Result<()> {
    let (pcreplay, client, shaders) = (
        windows_release("pcreplay")?,
        windows_release("pcreplay-test-client")?,
        target().join("release/test-shaders"),
    );
    let on_linux = |recorder| mean_printed_time(|| rig.flood(recorder, MILLION));
    let under_wine = |is_recorded: bool| {
        mean_printed_time(|| {
            let mut command = rig.command(root().join("scripts/windows"), "run");
            command.env("WINDOWS_DRIVER", "null").env("TEST_SHADERS", &shaders);
            is_recorded.then(|| command.arg(&pcreplay).args(["capture", "-o", "windows.bin", "--"]));
            command.arg(&client).arg("flood").args(MILLION.split(' '));
            command
        })
    };
    // The Linux client comes first, and compiles the shaders.
    let times = in_turns(
        rig.rounds,
        [&|| on_linux(Nothing), &|| on_linux(Light), &|| under_wine(false), &|| under_wine(true)],
    )?;
    let [linux, wine] = [0, 2].map(|bare| times[bare + 1].median() - times[bare].median());
    let cells =
        [format!("{wine:.1} ns"), format!("{linux:.1} ns, on Linux"), format!("{:.1} of it", wine / linux)];
    rig.row("Time added per draw under Wine", cells, Some(("2 at most", wine <= 2. * linux)));
    Ok(())
}
