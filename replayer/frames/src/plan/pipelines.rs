//! Compares the shaders that run with the device, and chooses the pipelines to make.

use crate::DrawPlace;
use crate::survey::Usage;
use foldhash::HashMap;
use pcreplay_analysis::Trace;
use pcreplay_calls::{Capability, Id};
use pcreplay_formats::{Frames, Reader};
use pcreplay_replayer::logical_device::Abilities;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct PipelinePlan {
    /// The pipelines and shader modules to make, each with the first batch that needs it.
    pub first_batches: HashMap<Id, u64>,
    /// The capabilities that the device lacks, each with a pipeline that needs it in the wanted frames.
    pub lacks: Vec<String>,
    /// The same for pipelines that draw only before those. They are left out.
    pub left_out: Vec<String>,
}

impl PipelinePlan {
    pub fn new(reader: &Reader, usage: &Usage, recorded: &Abilities, enabled: &Abilities) -> Self {
        let of_pipelines = usage.pipelines.used.iter().flat_map(|used| &used.capabilities);
        let declared: BTreeSet<u32> = of_pipelines.chain(&usage.shaders.capabilities).copied().collect();
        let lacking: BTreeMap<u32, &str> =
            declared.into_iter().filter_map(|it| Some((it, lacking_name(it, recorded, enabled)?))).collect();
        let (mut plan, mut in_wanted, mut before) = (Self::default(), BTreeMap::new(), BTreeMap::new());
        for used in &usage.pipelines.used {
            let names: Vec<&str> =
                used.capabilities.iter().filter_map(|it| lacking.get(it)).copied().collect();
            let (blamed, draw) =
                used.wanted_draw.map_or((&mut before, used.first_draw), |it| (&mut in_wanted, it));
            names.iter().for_each(|&name| _ = blamed.entry(name).or_insert(draw));
            for &id in used.objects.iter().filter(|_| names.is_empty()) {
                plan.first_batches.entry(id).or_insert(used.first_batch);
            }
        }
        let trace = (!lacking.is_empty()).then(|| Trace::read(reader.clone()).ok()).flatten();
        let describe = |(name, (draw, frame)): (&str, (DrawPlace, u64))| {
            let known = trace.as_ref().and_then(|trace| pipeline_of(trace, draw, frame));
            let pipeline = known.unwrap_or_else(|| format!("a pipeline in frame {frame}"));
            format!("the shader capability {name} (for {pipeline})")
        };
        let of_objects = usage.shaders.capabilities.iter().filter_map(|it| lacking.get(it));
        plan.lacks.extend(of_objects.map(|name| format!("the shader capability {name}")));
        plan.lacks.extend(in_wanted.into_iter().map(describe));
        plan.left_out.extend(before.into_iter().map(describe));
        plan
    }
}

/// The name of a capability, if the program could use it and replay can't.
fn lacking_name(number: u32, recorded: &Abilities, enabled: &Abilities) -> Option<&'static str> {
    let is_meant =
        |it: &&Capability| it.name.parse().is_ok_and(|named: spirv::Capability| named as u32 == number);
    let entries = || Capability::all().iter().filter(is_meant);
    let allowed = entries().find(|it| recorded.allows(it))?;
    (!entries().any(|it| enabled.allows(it))).then_some(allowed.name)
}

/// A draw's pipeline and command, as the other commands show them.
fn pipeline_of(trace: &Trace, place: DrawPlace, frame: u64) -> Option<String> {
    trace.frames().filter(|frames: &Frames| frames.contains(frame))?;
    let mut walker = trace.walk_from(trace.start_of_frame(frame).ok()?).ok()?;
    while let Some(step) = walker.step().ok()? {
        if let Some(draw) = step.draw().filter(|draw| draw.submit.number == place.submit)
            && draw.number - draw.submit.first_draw == place.index
        {
            let pipeline = draw.catalog.describe(draw.machine.pipeline(draw.point));
            return Some(format!("{pipeline} at command {}", step.number));
        }
    }
    None
}
