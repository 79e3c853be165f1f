//! How memory and time grow with the input.

use super::inspector;
use super::measure::{Samples, silently};
use super::rig::{Capture, MILLION, Rig, TEN_MILLION};
use anyhow::Result;

const TOOLS: [&str; 5] = ["the layer", "`check`", "`dump`", "replay", "the inspector"];

/// Each tool's milliseconds and peak MiB on one workload. The layer's include the client's own.
fn costs(rig: &Rig, workload: &str) -> Result<[(f64, f64); 5]> {
    let mut costs = [(0., 0.); 5];
    let recorded = rig.record(Capture::Light, workload)?;
    costs[0] = (recorded.milliseconds, recorded.peak_mib);
    for (cost, arguments) in
        costs[1..].iter_mut().zip(["check light.bin", "dump --draws light.bin", "light.bin"])
    {
        let command = rig.pcreplay(arguments);
        // The null driver runs no shader, so its replay rightly ends with wrong deliveries.
        let run = match arguments {
            "light.bin" => super::measure::run(command, false, |status| status == 1)?,
            _ => silently(command)?,
        };
        *cost = (run.milliseconds, run.peak_mib);
    }
    costs[4] = inspector::whole(rig)?;
    Ok(costs)
}

pub fn memory(rig: &Rig) -> Result<()> {
    let (small, large) = (costs(rig, MILLION)?, costs(rig, TEN_MILLION)?);
    for (tool, ((_, small), (_, large))) in TOOLS.into_iter().zip(small.into_iter().zip(large)) {
        let cells = [
            format!("{large:.0} MiB"),
            format!("{small:.0} MiB on one million"),
            format!("{:.2} of it", large / small),
        ];
        let goal = ("2 at most, or 64 MiB", large <= 2. * small || large < 64.);
        rig.row(&format!("Peak memory of {tool}, ten million draws"), cells, Some(goal));
    }
    Ok(())
}

pub fn growth(rig: &Rig) -> Result<()> {
    let shapes = [
        ("10,000 pipelines", "2 8000 --pipelines 1000", "20 8000 --pipelines 10000"),
        ("One recording of a million draws", "1 100000", "1 1000000"),
        ("100,000 tiny submits", "10000 1", "100000 1"),
    ];
    for (shape, tenth, whole) in shapes {
        // A short run can fall wholly into one of the machine's fast or slow spells, and ten in a row can't.
        let times = |workload, runs: u32| -> Result<[f64; 5]> {
            let all = (0..runs).map(|_| costs(rig, workload)).collect::<Result<Vec<_>>>()?;
            Ok(std::array::from_fn(|tool| {
                all.iter().map(|costs| costs[tool].0).sum::<f64>() / f64::from(runs)
            }))
        };
        let rounds =
            (0..rig.rounds).map(|_| Ok([times(tenth, 10)?, times(whole, 1)?])).collect::<Result<Vec<_>>>()?;
        for (index, tool) in TOOLS.into_iter().enumerate() {
            let [small, large] = [0, 1]
                .map(|size| rounds.iter().map(|round| round[size][index]).collect::<Samples>().median());
            let cells = [
                format!("{large:.0} ms"),
                format!("{small:.0} ms on a tenth"),
                format!("{:.1} of it", large / small),
            ];
            // Linear growth is 10, and noisy runs need some room around that.
            rig.row(&format!("{shape}: {tool}"), cells, Some(("12 at most", large <= 12. * small)));
        }
    }
    Ok(())
}
