//! Finds the pipelines whose shaders differ between two traces. Their draws can't be lined up by their code, so they go by the
//! pipeline's name, or else by where in the program they come from.

use super::hash_of;
use crate::rules::DrawStep;
use crate::state::Role;
use crate::walk::Trace;
use foldhash::{HashMap, HashSet};
use pcreplay_formats::{PipelineId, Result, SiteId};

/// What tells a draw's pipeline from the others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identity {
    /// A hash of its shaders.
    pub code: u64,
    /// One of its name, or else of the functions that create it and draw with it. `None` if the trace has neither.
    pub origin: Option<u64>,
}

#[derive(Default)]
pub struct Identities(HashMap<(Option<u32>, PipelineId, SiteId), Identity>);

impl Identities {
    pub fn of(&mut self, draw: &DrawStep<'_>) -> Identity {
        let (catalog, pipeline, site) = (draw.catalog, draw.machine.pipeline(draw.point), draw.details.site);
        *self.0.entry((draw.program().map(|it| it.id), pipeline, site)).or_insert_with(|| {
            let sites = [Some(site), catalog.created.get(&pipeline.into()).copied()];
            let sites =
                Vec::from_iter(sites.into_iter().filter_map(|site| catalog.sites.site(Role::Draw, site?)));
            // Lines and addresses move when a program is edited, and its functions mostly stay.
            let frames = sites.iter().flat_map(|site| {
                [site.frame()].into_iter().chain(site.frames_within()).chain(site.callers())
            });
            let functions = Vec::from_iter(frames.map(|frame| frame.function.as_ref().ok_or(frame.address)));
            let origin =
                catalog.name(pipeline).map(hash_of).or((!functions.is_empty()).then(|| hash_of(functions)));
            Identity { code: draw.program().map_or(0, |program| program.uses(catalog).fingerprint), origin }
        })
    }
}

/// Those that only one trace has, where the other has one of its own with the same origin.
pub fn find(traces: [&Trace; 2]) -> Result<HashSet<Identity>> {
    let mut all = [HashSet::default(), HashSet::default()];
    for (trace, own) in traces.into_iter().zip(&mut all) {
        let (mut walker, mut identities) = (trace.walk(), Identities::default());
        while let Some(step) = walker.step()? {
            step.draw().filter(|draw| draw.program().is_some()).map(|draw| identities.of(&draw));
        }
        own.extend(identities.0.into_values());
    }
    let [first, second] = [0, 1]
        .map(|side| HashSet::from_iter(all[side].difference(&all[1 - side]).map(|it: &Identity| it.origin)));
    let is_changed = |it: &Identity| first.contains(&it.origin) && second.contains(&it.origin);
    Ok(all[0].symmetric_difference(&all[1]).copied().filter(is_changed).collect())
}
