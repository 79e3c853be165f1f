//! Finds the fewest edits of a host type that make it agree with a block.
//!
//! It first matches the members of the two, by their names or else by their kinds. Then it lays the type out anew as a
//! compiler would, and lists each edit that this needs. So the edits together are a cure.

use crate::base::Span;
use crate::catalog::StageUse;
use crate::host::comparing::{Comparison, Placed};
use crate::host::conventions::Name;
use crate::shader::{Effects, Member};
use std::ops::Range;

/// The most members of one side that stand for one of the other, as sixteen floats do for a matrix.
const LARGEST_GROUP: usize = 16;
/// Matching takes time in the product of the two sides' members. A 256-byte bank has room for 64 words.
const MOST_PAIRS: usize = 80 * 80;
/// No member of a block is aligned to more.
const VECTOR_ALIGNMENT: i64 = 16;

/// `own` is a place among the variable's members, and `member` one among the block's.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Edit {
    /// These are to be put in this order.
    Reorder(Vec<usize>),
    /// Only the host has these. `alike` are those just before that it could as well be.
    Remove {
        own: Vec<usize>,
        alike: Vec<usize>,
    },
    /// Only the block has these. `alike` are the host's members that they could as well come before.
    Add {
        members: Vec<usize>,
        alike: Vec<usize>,
    },
    Retype {
        own: usize,
        member: usize,
    },
    Align {
        own: usize,
        member: usize,
        bytes: i64,
    },
    Pad {
        own: usize,
        bytes: i64,
    },
    /// These are padding that is in the way, or that would make the type longer than it was.
    RemovePadding(Vec<usize>),
}

/// What a member's offset must be a multiple of, in every layout but the scalar one.
pub(super) fn alignment(member: &Member<'_>) -> u32 {
    let field = member.fields[0];
    let rows =
        if field.columns > 1 && field.row_stride > field.column_stride { field.columns } else { field.rows };
    field.nested.as_ref().map_or(field.scalar.bytes * rows.next_power_of_two(), |it| it.alignment)
}

/// How far apart a member's elements, or else its vectors, are.
pub(super) fn stride(member: &Member<'_>) -> u32 {
    let field = member.fields[0];
    let inside = field.nested.as_ref().map_or(field.column_stride.max(field.row_stride), |it| it.alignment);
    member.fields.get(1).map_or(inside, |next| next.offset.saturating_sub(field.offset))
}

fn round_up(offset: i64, alignment: i64) -> i64 {
    offset + (-offset).rem_euclid(alignment.max(1))
}

/// Some of the host's members that stand for some of the block's.
#[derive(Clone)]
struct Match {
    own: Range<usize>,
    members: Range<usize>,
    fits: bool,
}

/// What a retyped member costs, and what one costs that only one side has.
type Costs = [u32; 2];

pub(super) struct Search<'a> {
    placed: Placed<'a>,
    comparison: &'a Comparison,
    uses: &'a StageUse,
    members: &'a [Member<'a>],
    /// For each member of the block, whether this push has to supply it.
    is_needed: Vec<bool>,
    /// The host's innermost members, with the namesakes in the block's order.
    own: Vec<usize>,
    reorder: Option<Edit>,
}

impl<'a> Search<'a> {
    pub fn new(
        placed: Placed<'a>,
        comparison: &'a Comparison,
        uses: &'a StageUse,
        members: &'a [Member<'a>],
        is_needed: Vec<bool>,
    ) -> Self {
        let all = &placed.variable.members;
        let mut own: Vec<usize> = (0..all.len()).filter(|&index| all[index].is_leaf).collect();
        own.sort_by_key(|&index| all[index].offset);
        let mut wanted: Vec<usize> = Vec::new();
        for &namesake in comparison.namesakes.iter().flatten().filter(|it| own.contains(it)) {
            wanted.extend((!wanted.contains(&namesake)).then_some(namesake));
        }
        let slots = own.iter_mut().filter(|index| wanted.contains(index));
        let moved: Vec<usize> = slots
            .zip(&wanted)
            .filter_map(|(slot, &new)| (std::mem::replace(slot, new) != new).then_some(new))
            .collect();
        let reorder =
            (!moved.is_empty()).then_some(Edit::Reorder(if moved.len() == 2 { moved } else { wanted }));
        Self { placed, comparison, uses, members, is_needed, own, reorder }
    }

    /// `None` unless one set of edits is plainly the smallest.
    pub fn edits(&self) -> Option<Vec<Edit>> {
        (self.own.len() * self.members.len() <= MOST_PAIRS).then_some(())?;
        let [one, other] = [[100, 101], [101, 100]].map(|costs| self.lay_out(&self.matches(costs)?));
        one.filter(|edits| !edits.is_empty() && Some(edits) == other.as_ref())
    }

    fn landing(&self, own: &Range<usize>) -> Range<i64> {
        self.placed.landing(self.own[own.start]).start..self.placed.landing(self.own[own.end - 1]).end
    }

    fn extent(&self, members: &Range<usize>) -> Span {
        Span { start: self.members[members.start].offset(), end: self.members[members.end - 1].extent().end }
    }

    fn is_filler(&self, own: usize) -> bool {
        self.own[own] > 0 && self.placed.name(self.own[own]).is_none()
    }

    /// The block's member that a host member has the name of.
    fn namesake_of(&self, own: usize) -> Option<usize> {
        self.comparison.namesakes.iter().position(|&it| it == Some(self.own[own]))
    }

    fn has_namesake(&self, member: usize) -> bool {
        (0..self.own.len()).any(|own| self.namesake_of(own) == Some(member))
    }

    /// Whether the host's members would be right for the block's, if they started at the same byte. A shader that only
    /// takes a word's bits accepts any kind, if its use is heeded.
    fn would_fit(&self, own: &Range<usize>, members: &Range<usize>, heeds_use: bool) -> bool {
        let (landing, extent) = (self.landing(own), self.extent(members));
        let (size, least) = (landing.end - landing.start, i64::from(extent.len()));
        let is_named = own.len() == 1 && self.namesake_of(own.start).is_some();
        let most = if is_named || self.members[members.end - 1].fields[0].rows == 3 {
            round_up(least, VECTOR_ALIGNMENT)
        } else {
            least
        };
        let differs = |member: &Member<'_>, read: Span| {
            let there = Span::sized(
                (landing.start + i64::from(read.start) - i64::from(extent.start)).try_into().ok()?,
                read.len(),
            );
            let effects = Some(self.uses.effects(read))
                .filter(|it| heeds_use && !it.is_empty())
                .unwrap_or(Effects::VALUE);
            let namesake =
                Some(self.own[own.start]).filter(|&it| is_named && self.placed.is_named_like(it, member));
            (there.within(self.placed.pushed) == there)
                .then(|| self.placed.difference_at(there, member.fields[0].scalar, effects, namesake))?
        };
        (least..=most).contains(&size)
            && self.members[members.clone()]
                .iter()
                .all(|it| it.components().all(|read| differs(it, read).is_none()))
    }

    /// The ways in which the members from these places on can start.
    fn first_matches(&self, own: usize, member: usize) -> Vec<Match> {
        if self.is_filler(own)
            || (self.namesake_of(own) != Some(member)
                && (self.namesake_of(own).is_some() || self.has_namesake(member)))
        {
            return Vec::new();
        }
        let more_own = (own + 1..self.own.len()).take_while(|&it| {
            self.namesake_of(it).is_none()
                && !self.is_filler(it)
                && self.landing(&(it - 1..it)).end == self.landing(&(it..it + 1)).start
        });
        let more_members = (member + 1..self.members.len()).take_while(|&it| !self.has_namesake(it));
        let groups = more_own.take(LARGEST_GROUP).map(|last| (own..last + 1, member..member + 1));
        let groups =
            groups.chain(more_members.take(LARGEST_GROUP).map(|last| (own..own + 1, member..last + 1)));
        let all = [(own..own + 1, member..member + 1)].into_iter().chain(groups);
        let all =
            all.map(|(own, members)| Match { fits: self.would_fit(&own, &members, true), own, members });
        // A group of another kind is still the same member, if it has one number for each component.
        all.filter(|it| {
            it.fits
                || (it.members.len() == 1
                    && [1, self.members[member].components().count()].contains(&it.own.len()))
        })
        .collect()
    }

    /// The cheapest way to match all members, found from the last ones backwards.
    fn matches(&self, [retyped, one_sided]: Costs) -> Option<Vec<Match>> {
        let (own_count, member_count) = (self.own.len(), self.members.len());
        let mut best = vec![vec![None::<(u32, Match)>; member_count + 1]; own_count + 1];
        for (own, member) in
            (0..=own_count).rev().flat_map(|own| (0..=member_count).rev().map(move |member| (own, member)))
        {
            let skip =
                |owns, members| Match { own: own..own + owns, members: member..member + members, fits: true };
            let mut steps: Vec<(u32, Match)> = Vec::new();
            if own < own_count && member < member_count {
                let cost = |it: &Match| match it.fits {
                    true if self.would_fit(&it.own, &it.members, false) => 0,
                    true => retyped / 2,
                    // A vector is more likely meant by as many members as it has components.
                    false
                        if it.own.len() == 1
                            && self.placed.variable.members[self.own[own]].size
                                < self.members[member].packed_size() =>
                    {
                        retyped + retyped / 4
                    }
                    false => retyped,
                };
                steps.extend(self.first_matches(own, member).into_iter().map(|it| (cost(&it), it)));
            }
            if own < own_count && self.namesake_of(own).is_none() {
                steps.push((
                    if member == member_count || self.is_filler(own) { 0 } else { one_sided },
                    skip(1, 0),
                ));
            }
            if member < member_count && !self.has_namesake(member) {
                let is_outside = own == 0
                    || own == own_count
                    || Name::of(self.members[member].name).is_none() && self.uses.has_names;
                // Adding the block's last member would push what is left of the host's out of the block.
                let displaces = member + 1 == member_count
                    && self.is_needed[member]
                    && (own..own_count).any(|it| !self.is_filler(it));
                steps.push((
                    if is_outside && !self.is_needed[member] { 0 } else { one_sided << u32::from(displaces) },
                    skip(0, 1),
                ));
            }
            let total = |(cost, step): (u32, Match)| {
                Some((cost + best[step.own.end][step.members.end].as_ref()?.0, step))
            };
            let cheapest = steps.into_iter().filter_map(total).min_by_key(|it| it.0);
            best[own][member] =
                cheapest.or(((own, member) == (own_count, member_count)).then(|| (0, skip(0, 0))));
        }
        let next = |step: &Match| {
            Some(best[step.own.end][step.members.end].clone()?.1)
                .filter(|it| it.own.len() + it.members.len() > 0)
        };
        let steps = std::iter::successors(Some(best[0][0].clone()?.1), next);
        Some(steps.filter(|it| !it.own.is_empty() && !it.members.is_empty()).collect())
    }

    /// The alignment that a host member is seen to have.
    fn own_alignment(&self, own: usize) -> i64 {
        let (landing, all) = (self.landing(&(own..own + 1)), &self.placed.variable.members);
        let size = landing.end - landing.start;
        let scalars = self.placed.scalars_in(Span::sized(landing.start.try_into().unwrap_or(0), size as u32));
        let typed = scalars
            .filter(|it| it.1.kind != pcreplay_formats::sites::ScalarKind::Untyped)
            .map(|it| i64::from(it.1.size))
            .max();
        let natural = typed
            .unwrap_or(1 << (size / i64::from(all[self.own[own]].length.max(1))).trailing_zeros().min(2));
        let (start, ends) =
            (self.placed.landing(0).start, self.own.iter().map(|&it| self.placed.landing(it).end));
        let before = ends.filter(|&end| end <= landing.start).max().unwrap_or(start);
        (0..8)
            .map(|shift| natural << shift)
            .find(|&it| round_up(before - start, it) == landing.start - start)
            .unwrap_or(natural)
    }

    /// The unnamed members of the matches that end `matches`, as long as they have the size and kind of `like`.
    fn alike(&self, matches: &[Match], like: impl Fn(&Match) -> bool) -> Vec<usize> {
        let run = matches
            .iter()
            .rev()
            .take_while(|it| it.own.len() == 1 && self.namesake_of(it.own.start).is_none() && like(it));
        let mut alike: Vec<usize> = run.map(|it| self.own[it.own.start]).collect();
        alike.reverse();
        alike
    }

    fn lay_out(&self, matches: &[Match]) -> Option<Vec<Edit>> {
        let (mut edits, start) = (Vec::from_iter(self.reorder.clone()), self.placed.landing(0).start);
        let aligned = |offset: i64, alignment: i64| start + round_up(offset - start, alignment);
        let (mut end, mut next_own, mut next_member) = (start, 0, 0);
        for (index, Match { own, members, fits }) in matches.iter().enumerate() {
            let (member, extent) = (&self.members[members.start], self.extent(members));
            let target = i64::from(extent.start);
            let own_alignment =
                if *fits { self.own_alignment(own.start) } else { member.fields[0].scalar.bytes.into() };
            let offset_after = |end: i64, between: &[usize]| {
                let size = |own: usize| i64::from(self.placed.variable.members[self.own[own]].size);
                aligned(
                    between.iter().fold(end, |end, &own| aligned(end, self.own_alignment(own)) + size(own)),
                    own_alignment,
                )
            };
            let mut between: Vec<usize> = (next_own..own.start).collect();
            let is_missing = |&it: &usize| {
                i64::from(self.members[it].offset()) >= start
                    && (self.is_needed[it] || offset_after(end, &between) < target)
            };
            let missing: Vec<usize> = (next_member..members.start).filter(is_missing).collect();
            if let Some(&last) = missing.last() {
                end = self.members[last].extent().end.into();
            }
            // Padding goes last, since it may be just what the next member needs.
            for removes_fillers in [false, true] {
                if offset_after(end, &between) > target {
                    let removed: Vec<usize> = between
                        .extract_if(.., |it| self.is_filler(*it) == removes_fillers)
                        .map(|it| self.own[it])
                        .collect();
                    let type_of = |own: usize| &self.placed.variable.members[own].type_name;
                    let alike = self.alike(&matches[..index], |it| {
                        removed.len() == 1 && type_of(self.own[it.own.start]) == type_of(removed[0])
                    });
                    match removes_fillers {
                        _ if removed.is_empty() => {}
                        true => edits.push(Edit::RemovePadding(removed)),
                        false => edits.push(Edit::Remove { own: removed, alike }),
                    }
                }
            }
            if !missing.is_empty() {
                let alike = self.alike(&matches[..index], |it| {
                    self.members[it.members.start].type_name() == self.members[missing[0]].type_name()
                });
                edits.push(Edit::Add { members: missing, alike });
            } else if let Some(last) =
                matches[..index].last().filter(|it| it.fits && offset_after(end, &between) > target)
            {
                // The block has put this member into the padding at the end of the one before.
                edits.push(Edit::Retype { own: self.own[last.own.start], member: last.members.start });
                end = self.extent(&last.members).end.into();
            }
            edits.extend(
                own.clone()
                    .filter(|_| !fits)
                    .map(|it| Edit::Retype { own: self.own[it], member: members.start }),
            );
            let (offset, first) = (offset_after(end, &between), self.own[own.start]);
            match target - offset {
                ..0 => return None,
                0 => {}
                _ if aligned(offset, alignment(member).into()) == target => {
                    edits.push(Edit::Align { own: first, member: members.start, bytes: target - offset })
                }
                bytes => edits.push(Edit::Pad { own: first, bytes }),
            }
            let landing = self.landing(own);
            // The last part of a padded matrix or array is padded too.
            let parts = if extent.len() > member.packed_size() { stride(member) } else { 1 };
            end = target
                + if *fits {
                    landing.end - landing.start
                } else {
                    round_up(extent.len().into(), parts.into())
                };
            (next_own, next_member) = (own.end, members.end);
        }
        let missing: Vec<usize> =
            (next_member..self.members.len()).filter(|&it| self.is_needed[it]).collect();
        let (fillers, others): (Vec<usize>, Vec<usize>) =
            (next_own..self.own.len()).partition(|&it| self.is_filler(it));
        let [fillers, others] =
            [fillers, others].map(|some| Vec::from_iter(some.into_iter().map(|it| self.own[it])));
        let has_grown = self.own[..next_own].iter().all(|&it| end > self.placed.landing(it).end);
        if let Some(&first) = missing.first() {
            edits.extend((!others.is_empty()).then_some(Edit::Remove { own: others, alike: Vec::new() }));
            let alike = self.alike(matches, |it| {
                self.members[it.members.start].type_name() == self.members[first].type_name()
            });
            edits.push(Edit::Add { members: missing.clone(), alike });
        }
        edits.extend(
            (!fillers.is_empty() && (has_grown || !missing.is_empty()))
                .then_some(Edit::RemovePadding(fillers)),
        );
        Some(edits)
    }
}
