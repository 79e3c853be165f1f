//! What draws are lined up by: their labels and their shaders' code. Where a pipeline's shaders differ between the two traces, its
//! name takes the code's place, or else where in the program it comes from.

use super::hash_of;
use crate::rules::DrawStep;
use crate::state::Role;
use crate::walk::Trace;
use foldhash::{HashMap, HashSet};
use pcreplay_formats::{PipelineId, Result, SiteId};

/// What tells a draw's pipeline from the others, as hashes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identity {
    pub code: u64,
    pub name: Option<u64>,
    /// The functions that create it and draw with it.
    functions: Option<u64>,
}

#[derive(Default)]
pub struct Identities(HashMap<(Option<u32>, PipelineId, SiteId), Identity>);

impl Identities {
    pub fn of(&mut self, draw: &DrawStep<'_>) -> Identity {
        let (catalog, pipeline, site) = (draw.catalog, draw.machine.pipeline(draw.point), draw.details.site);
        *self.0.entry((draw.program().map(|it| it.id), pipeline, site)).or_insert_with(|| {
            // Lines move when a program is edited, and callers vary where jobs run on any thread. Functions mostly stay.
            let function = |site: Option<SiteId>| {
                let site = catalog.sites.site(Role::Draw, site?)?;
                Some(site.frame().function.clone().ok_or(site.frame().address))
            };
            let functions = [Some(site), catalog.created.get(&pipeline.into()).copied()].map(function);
            Identity {
                code: draw.program().map_or(0, |program| program.uses(catalog).fingerprint),
                name: catalog.name(pipeline).map(hash_of),
                functions: functions[0].is_some().then(|| hash_of(&functions)),
            }
        })
    }
}

/// What two traces' draws are lined up by. Labels and names count only if both have some, since a release build may drop them.
#[derive(Default)]
pub struct Pairing {
    has_labels: bool,
    has_names: bool,
    /// The code and origin of what only one trace has, where the other has something of its own with that origin.
    changed: HashSet<(u64, Option<u64>)>,
}

impl Pairing {
    pub fn of(traces: [&Trace; 2]) -> Result<Self> {
        let (mut identities, mut has_labels) = ([Identities::default(), Identities::default()], [false; 2]);
        for side in 0..2 {
            let mut walker = traces[side].walk();
            while let Some(step) = walker.step()? {
                let Some(draw) = step.draw() else { continue };
                draw.program().map(|_| identities[side].of(&draw));
                has_labels[side] = has_labels[side] || !step.label().is_empty();
            }
        }
        let has_names = identities.iter().all(|own| own.0.values().any(|it| it.name.is_some()));
        let pairing = Self { has_labels: has_labels == [true; 2], has_names, ..Self::default() };
        let [a, b] =
            identities.map(|own| HashSet::from_iter(own.0.into_values().map(|it| pairing.key_of(it))));
        let origins = [a.difference(&b), b.difference(&a)].map(|own| HashSet::from_iter(own.map(|it| it.1)));
        let is_changed = |it: &&(u64, Option<u64>)| origins.iter().all(|own| own.contains(&it.1));
        Ok(Self { changed: a.symmetric_difference(&b).filter(is_changed).copied().collect(), ..pairing })
    }

    fn key_of(&self, identity: Identity) -> (u64, Option<u64>) {
        (identity.code, identity.name.filter(|_| self.has_names).or(identity.functions))
    }

    /// A hash that a draw shares with its partner.
    pub fn hash(&self, identity: Identity, label: &str) -> u64 {
        let (label, key @ (code, origin)) = (if self.has_labels { label } else { "" }, self.key_of(identity));
        // With no label, name or site, nothing would show that two draws are one.
        let goes_by_origin = self.changed.contains(&key) && (origin.is_some() || !label.is_empty());
        hash_of((label, if goes_by_origin { Err(origin) } else { Ok(code) }))
    }
}
