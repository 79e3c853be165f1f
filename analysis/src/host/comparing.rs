//! Compares a host variable with a shader's block. The pushed values play no part here.

use super::conventions::Name;
use crate::base::Span;
use crate::catalog::StageUse;
use crate::shader::{Effects, Member, Scalar, ScalarKind};
use pcreplay_formats::sites::{self as host, Variable};
use std::ops::Range;

/// How the host and the shader differ at one member of the block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Difference {
    /// The host's member of the same name lands elsewhere.
    Moved,
    /// Its elements or columns are this far apart on the host, and that far in the shader.
    Stride {
        host: u32,
        shader: u32,
    },
    /// Some or all of the bytes are padding on the host.
    Padding,
    /// The host's member of the same name is narrower, and the rest of the word is this other member's.
    Narrow {
        neighbour: usize,
    },
    Kind {
        host: host::Scalar,
        shader: Scalar,
    },
}

#[derive(Clone, Debug)]
pub struct Disagreement {
    pub difference: Difference,
    /// A scalar that comes from this push, is read, and shows the difference.
    pub read: Span,
    /// By its place in [`StageUse::members`].
    pub member: usize,
    /// By its place in the variable's members.
    pub host_member: Option<usize>,
}

#[derive(Debug, Default)]
pub struct Comparison {
    /// For each member of the block, the host's member of that name.
    pub namesakes: Vec<Option<usize>>,
    /// In the order of the block's members, but those that another explains come last.
    pub disagreements: Vec<Disagreement>,
    /// What tells its finding from others. It is kept here, because each faulty draw asks for it.
    pub identity_with_block: u64,
    /// The member that the whole variable starts inside, if it runs on into the next.
    pub split_member: Option<usize>,
}

impl Comparison {
    /// Whether the type and the block share a member's name.
    pub fn has_namesakes(&self) -> bool {
        self.namesakes.iter().any(Option::is_some)
    }
}

/// A variable, where one push put it.
#[derive(Clone, Copy)]
pub struct Placed<'a> {
    pub variable: &'a Variable,
    pub pushed: Span,
}

fn overlap(a: &Range<i64>, b: Span) -> i64 {
    (a.end.min(b.end.into()) - a.start.max(b.start.into())).max(0)
}

impl<'a> Placed<'a> {
    fn bytes(self, offset: i32, size: u32) -> Range<i64> {
        let start = i64::from(self.pushed.start) + i64::from(offset);
        start..start + i64::from(size)
    }

    /// Where a member lands in the bank, or would if the push covered it.
    pub fn landing(self, member: usize) -> Range<i64> {
        self.bytes(self.variable.members[member].offset, self.variable.members[member].size)
    }

    pub fn is_pushed(self, member: usize) -> bool {
        overlap(&self.landing(member), self.pushed) > 0
    }

    /// The scalars that land on some bytes, each with all of its own.
    pub fn scalars_in(self, span: Span) -> impl Iterator<Item = (Range<i64>, host::Scalar)> + use<'a> {
        // They are in order, and only bit-fields overlap.
        const MOST_BIT_FIELDS: usize = 64;
        let all = &self.variable.scalars;
        let before = |offset: u32| all.partition_point(|it| self.bytes(it.offset, 0).start < offset.into());
        let near =
            all.get(before(span.start).saturating_sub(MOST_BIT_FIELDS)..before(span.end)).unwrap_or_default();
        let scalars = near.iter().map(move |&scalar| (self.bytes(scalar.offset, scalar.size), scalar));
        scalars.filter(move |(bytes, _)| overlap(bytes, span) > 0)
    }

    /// The innermost member that lands on a byte.
    pub fn member_at(self, offset: u32) -> Option<usize> {
        (0..self.variable.members.len()).rfind(|&index| {
            self.variable.members[index].is_leaf && self.landing(index).contains(&offset.into())
        })
    }

    pub fn name(self, member: usize) -> Option<Name> {
        let name = &self.variable.members[member].name;
        if member == 0 {
            Name::of_variable(name).filter(|_| self.variable.members[0].is_leaf)
        } else {
            Name::of(name)
        }
    }

    pub fn is_untyped(self) -> bool {
        self.variable.members.len() == 1
            && self.variable.scalars.iter().all(|scalar| scalar.kind == host::ScalarKind::Untyped)
    }

    /// For each member of the block, the pushed member that has its name. One that lands on it comes before any other.
    fn namesakes(self, members: &[Member<'_>]) -> Vec<Option<usize>> {
        let own: Vec<_> = (0..self.variable.members.len())
            .filter(|&index| self.is_pushed(index))
            .filter_map(|index| Some((index, self.name(index)?)))
            .collect();
        let names: Vec<_> = members.iter().map(|member| Name::of(member.name)).collect();
        let lands_on =
            |index: usize, member: &Member<'_>| self.landing(index).start == member.offset().into();
        let is_at_home = |(index, own): &(usize, Name)| {
            members.iter().zip(&names).any(|(member, name)| {
                lands_on(*index, member) && name.as_ref().is_some_and(|it| it.shared_parts(own).is_some())
            })
        };
        let strays: Vec<_> = own.iter().filter(|it| !is_at_home(it)).collect();
        let namesake = |(member, name): (&Member<'_>, &Option<Name>)| {
            let name = name.as_ref()?;
            let in_place = own.iter().rfind(|(index, own)| {
                lands_on(*index, member) && (own.shared_parts(name).is_some() || own.elaborates(name))
            });
            let size = member.packed_size();
            // `tint.alpha` is not the block's `alpha`, if a member that the block has no other use for fills that.
            let is_filled = own.iter().any(|(index, own)| {
                lands_on(*index, member)
                    && self.variable.members[*index].size == size
                    && names.iter().flatten().all(|name| name.shared_parts(own).is_none())
            });
            let others = strays.iter().filter(|(index, own)| {
                (!own.is_one_letter() || self.variable.members[*index].size == size)
                    && (own.depth() == name.depth() || !is_filled)
            });
            in_place.map(|it| it.0).or_else(|| {
                Some(others.filter_map(|(index, own)| Some((own.shared_parts(name)?, *index))).max()?.1)
            })
        };
        members.iter().zip(&names).map(namesake).collect()
    }

    /// The two strides, if a host member starts on `member` and spaces the same elements otherwise.
    fn strides(
        self,
        index: usize,
        member: &Member<'_>,
        is_namesake: bool,
        namesakes: &[Option<usize>],
    ) -> Option<(u32, u32, u32)> {
        let (landing, own) = (self.landing(index), &self.variable.members[index]);
        let mut wanted: Vec<Span> = member.components().collect();
        wanted.sort_unstable();
        let (first, field) = (member.offset(), member.fields[0]);
        let extent = Span { start: first, end: landing.end.try_into().ok()? };
        let scalars: Vec<_> = self.scalars_in(extent).collect();
        (landing.start == first.into()
            && scalars
                .iter()
                .all(|it| it.1.kind != host::ScalarKind::Untyped && it.1.size == field.scalar.bytes))
        .then_some(())?;
        let (count, stride) = match member.fields[..] {
            [_, second, ..] => (member.fields.len() as u32, second.offset.checked_sub(first)?),
            _ if field.column_stride > field.row_stride => (field.columns, field.column_stride),
            _ => (field.rows, field.row_stride),
        };
        (count > 1 && (field.columns > 1 || member.fields.len() > 1)).then_some(())?;
        if scalars.len() == wanted.len() && own.size == wanted.len() as u32 * field.scalar.bytes {
            // Three padded columns are as long as four packed ones, and a member of its own may hold the fourth.
            let last = self.member_at(wanted.last()?.start);
            // A flat array under another name may also go on in the next member, with the padding put in by hand.
            let is_flat = !is_namesake
                && own.length as usize == wanted.len()
                && last.is_some_and(|it| self.name(it).is_some());
            let may_be_a_part = (own.size.is_multiple_of(stride) || is_flat) && own.length != count;
            (!may_be_a_part || last.is_none() || namesakes.contains(&last)).then_some(())?;
            let differing =
                wanted.iter().zip(&scalars).find(|(span, scalar)| scalar.0.start != span.start.into())?.0;
            return Some((own.size / count, stride, differing.start));
        }
        // With other counts of scalars, only the name shows that the two are meant to be the same array.
        let host = own
            .size
            .checked_div(own.length)
            .filter(|&host| is_namesake && own.length == count && host != stride)?;
        Some((host, stride, first.saturating_add(stride)))
    }

    /// Another member that shares some bytes with `member`, and is more than padding.
    fn neighbour_in(self, span: Span, member: usize) -> Option<usize> {
        let is_there =
            |index: usize| self.variable.members[index].is_leaf && overlap(&self.landing(index), span) > 0;
        (1..self.variable.members.len())
            .find(|&it| is_there(member) && it != member && is_there(it) && self.name(it).is_some())
    }

    /// Whether a member has just the name of the block's, and not a longer one.
    pub fn is_named_like(self, own: usize, member: &Member<'_>) -> bool {
        self.name(own).zip(Name::of(member.name)).is_some_and(|(own, name)| own.shared_parts(&name).is_some())
    }

    /// What is wrong with the bytes of one scalar that the shader reads.
    pub fn difference_at(
        self,
        read: Span,
        shader: Scalar,
        effects: Effects,
        namesake: Option<usize>,
    ) -> Option<Difference> {
        use host::ScalarKind as Host;
        (overlap(&self.landing(0), read) == read.len().into()).then_some(())?;
        let mut scalars: Vec<_> = self.scalars_in(read).collect();
        let covered: i64 = scalars.iter().map(|(bytes, _)| overlap(bytes, read)).sum();
        let is_address = shader.kind == ScalarKind::Pointer
            || effects
                .has(Effects::ADDRESS.and(Effects::LOW_HALF_OF_ADDRESS).and(Effects::HIGH_HALF_OF_ADDRESS));
        let takes_bits = !effects.has(Effects::VALUE) && !is_address;
        if let Some(neighbour) = namesake.filter(|_| !takes_bits).and_then(|it| self.neighbour_in(read, it)) {
            return Some(Difference::Narrow { neighbour });
        }
        // An array of words that has the member's name is no untyped storage.
        let is_words = |own: &host::Member| own.length.checked_mul(4) == Some(own.size);
        if namesake.is_some_and(|it| {
            it > 0 && is_words(&self.variable.members[it]) && overlap(&self.landing(it), read) > 0
        }) {
            let words = scalars.iter_mut().filter(|it| it.1.kind == Host::Untyped);
            words.for_each(|it| {
                it.1 = host::Scalar { size: 4, kind: Host::Unsigned, is_element: true, ..it.1 }
            });
        }
        if scalars.iter().any(|it| it.1.kind == Host::Untyped) {
            return None;
        }
        let is_too_small = scalars.iter().any(|it| it.1.kind == Host::Bool)
            || namesake.is_some_and(|it| self.variable.members[it].size < read.len());
        if covered == 0 || (covered < read.len().into() && is_too_small && !takes_bits) {
            return Some(Difference::Padding);
        }
        let differs = |(bytes, host): &&(Range<i64>, host::Scalar)| match host.kind {
            Host::Pointer => !is_address,
            Host::Float => shader.kind != ScalarKind::Float || *bytes != (read.start.into()..read.end.into()),
            // Hosts keep half floats in integers, and pack small integers into words of any kind.
            _ => shader.kind == ScalarKind::Float && shader.bytes >= 4 && host.size >= 4,
        };
        scalars
            .iter()
            .find(differs)
            .filter(|_| !takes_bits)
            .map(|&(_, host)| Difference::Kind { host, shader })
    }

    pub fn compare(self, uses: &StageUse) -> Comparison {
        let members = uses.declared_members();
        if self.is_untyped() {
            return Comparison { namesakes: vec![None; members.len()], ..Comparison::default() };
        }
        let namesakes = self.namesakes(&members);
        let is_from_here = |span: &Span| span.within(self.pushed) == *span && uses.inside.overlaps(*span);
        let first_read_in = |bytes: &Range<i64>| {
            members
                .iter()
                .flat_map(Member::components)
                .filter(is_from_here)
                .find(|&span| overlap(bytes, span) > 0)
        };
        let mut disagreements = Vec::new();
        for (index, (member, &namesake)) in members.iter().zip(&namesakes).enumerate() {
            let reads = || member.components().filter(is_from_here);
            let found =
                |difference, read, host_member| Disagreement { difference, read, member: index, host_member };
            let moved =
                namesake.filter(|&it| self.landing(it).start != member.offset().into()).and_then(|it| {
                    // A member that the shader never reads may be pushed anywhere, unless it is then read as another.
                    let read = reads().next().or_else(|| first_read_in(&self.landing(it))).or_else(|| {
                        member
                            .components()
                            .any(|span| uses.inside.overlaps(span))
                            .then(|| first_read_in(&self.landing(0)))?
                    });
                    Some(found(Difference::Moved, read?, namesake))
                });
            let here = namesake.or_else(|| self.member_at(member.offset()));
            let stride = || {
                let (host, shader, from) = self.strides(here?, member, namesake.is_some(), &namesakes)?;
                let is_affected =
                    member.components().any(|span| span.start >= from && uses.inside.overlaps(span));
                Some(found(
                    Difference::Stride { host, shader },
                    reads().last().filter(|_| is_affected)?,
                    here,
                ))
            };
            let scalars = reads().filter_map(|read| {
                let difference = self.difference_at(
                    read,
                    member.fields[0].scalar,
                    uses.effects(read),
                    namesake.filter(|&it| self.is_named_like(it, member)),
                )?;
                let is_narrow = matches!(difference, Difference::Narrow { .. });
                Some(found(difference, read, self.member_at(read.start).filter(|_| !is_narrow).or(here)))
            });
            match moved.or_else(stride) {
                Some(disagreement) => disagreements.push(disagreement),
                None => disagreements.extend(scalars),
            }
        }
        // A member that has moved is often read as another kind, which is only an effect of that.
        let is_moved = |it: &&Disagreement| it.difference == Difference::Moved;
        let moved: Vec<_> = disagreements.iter().filter(is_moved).map(|it| it.host_member).collect();
        disagreements.sort_by_key(|it| !is_moved(&it) && moved.contains(&it.host_member));
        let has_namesakes = namesakes.iter().any(Option::is_some);
        let identity_with_block = super::identity_with_block(self.variable, &members, has_namesakes);
        let is_whole = self.landing(0) == (self.pushed.start.into()..self.pushed.end.into());
        let is_split = |pair: &[Member<'_>]| {
            pair[0].extent().contains(self.pushed.start)
                && pair[0].offset() < self.pushed.start
                && pair[1].offset() < self.pushed.end
        };
        let split_member = members.windows(2).position(is_split).filter(|_| is_whole);
        Comparison { namesakes, disagreements, identity_with_block, split_member }
    }
}
