//! Gathers the differences that repeat: the same member from the same lines, or the same draw that one trace lacks.

use super::{Change, Difference, DrawPlace, hash_of};
use crate::host::Site;
use foldhash::HashMap;

/// One difference, and how often it occurs.
#[derive(Clone, Debug)]
pub struct Group {
    /// Its first draw, with only the changes that belong to it.
    pub first: Difference,
    /// In each trace: the push that gave its members, or else the draw.
    pub sites: [Option<Site>; 2],
    pub draws: u64,
    pub frames: u64,
    /// The last draw and frame that were counted.
    last: (u64, u64),
}

#[derive(Default)]
pub struct Groups {
    all: Vec<Group>,
    places: HashMap<u64, usize>,
}

/// A line of the program. Several stacks may lead there.
fn line_of(site: &Option<Site>) -> u64 {
    let frame = site.as_ref().map(Site::frame);
    hash_of(
        frame
            .map(|it| it.source.as_ref().map(|line| (&line.file, line.line)).ok_or((&it.module, it.address))),
    )
}

impl Groups {
    pub fn add(&mut self, difference: &Difference) {
        let Some(place) = difference.places.iter().flatten().next() else { return };
        let draws = difference.places.each_ref().map(|place| place.as_ref()?.site.clone());
        if difference.changes.is_empty() {
            let side = difference.places[0].is_some();
            return match difference.is_frame_missing {
                true => self.count(hash_of(side), difference, place, None, [None, None]),
                false => self.count(hash_of((side, place.kind)), difference, place, None, draws),
            };
        }
        for change in &difference.changes {
            let (key, sites) = match change {
                // Every other part is an index, and an array's elements are one member.
                Change::Member { member, pushes, .. } => {
                    (hash_of(Vec::from_iter(member.split(['[', ']']).step_by(2))), pushes)
                }
                Change::Verdict(verdicts) => (hash_of(verdicts), &draws),
                Change::Constant { id, name, .. } => (hash_of((id, name, place.kind)), &draws),
                Change::Shader(_) => (place.kind, &draws),
            };
            self.count(key, difference, place, Some(change), sites.clone());
        }
    }

    fn count(
        &mut self,
        key: u64,
        whole: &Difference,
        place: &DrawPlace,
        change: Option<&Change>,
        sites: [Option<Site>; 2],
    ) {
        let (key, here) = (hash_of((key, sites.each_ref().map(line_of))), (place.draw, place.frame));
        let index = *self.places.entry(key).or_insert_with(|| {
            let first = Difference { places: whole.places.clone(), changes: Vec::new(), ..*whole };
            self.all.push(Group { first, sites, draws: 1, frames: 1, last: here });
            self.all.len() - 1
        });
        let group = &mut self.all[index];
        group.draws += u64::from(group.last.0 != here.0);
        group.frames += u64::from(group.last.1 != here.1);
        group.last = here;
        if group.draws == 1 {
            group.first.changes.extend(change.cloned());
        }
    }

    /// In the order of their first draws. Those that have the same draws and lines become one.
    pub fn finish(self) -> Vec<Group> {
        let (mut joined, mut places) = (Vec::<Group>::new(), HashMap::<_, usize>::default());
        for group in self.all {
            let first = group.first.places.each_ref().map(|place| place.as_ref().map(|it| it.draw));
            let key = (
                first,
                group.last,
                group.draws,
                group.sites.each_ref().map(|site| (line_of(site), site.as_ref().map(|it| it.role.name()))),
            );
            match places.get(&key) {
                Some(&known) => joined[known].first.changes.extend(group.first.changes),
                None => {
                    places.insert(key, joined.len());
                    joined.push(group);
                }
            }
        }
        joined
    }
}
