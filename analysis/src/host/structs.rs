//! All the structs of a program and its libraries, and which of them have a block's names.

use super::conventions::Name;
use crate::shader::BlockType;
use crate::symbols::{Binary, Type};
use foldhash::{HashMap, HashSet};
use std::cmp::Reverse;

/// A name such as `x` is in thousands of structs. Only so many of the likeliest are compared with one block.
const MOST_CANDIDATES: usize = 48;
/// So many names in common are no chance, even if one is missing.
const MANY_NAMES: usize = 6;

struct Known {
    binary: usize,
    /// Its place among its binary's.
    place: usize,
    name: Option<Name>,
    size: u64,
    /// How many of its members have names that mean something.
    named_members: usize,
}

/// The structs that have some of the names that were asked for.
pub(crate) struct Structs<'a> {
    binaries: &'a [Binary],
    all: Vec<Known>,
    by_member: HashMap<Name, Vec<usize>>,
}

/// Why a struct is taken for the one that fills a block, from the weakest reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tie {
    /// It has the block's size and half of its names. That clears another struct, and accuses none.
    Size,
    /// It has nearly all the names of a large block's members, and no others. The shader has likely gained a member.
    Most,
    /// It has all the names of the block's members.
    Members,
    /// It has the block's own name, and most of its members'.
    Name,
    /// It is the type of the same member in the struct that fills the block around.
    Member,
    User,
}

pub(super) struct Candidate<'a> {
    /// Its copies from several units, which may differ in their members' types.
    pub copies: Vec<Type<'a>>,
    pub tie: Tie,
}

impl BlockType {
    /// The names of the members that a struct for it would have.
    pub(crate) fn member_names(&self) -> Vec<Name> {
        self.members.iter().filter(|it| !it.is_open).filter_map(|it| Name::of(&it.name)).collect()
    }
}

impl<'a> Structs<'a> {
    pub fn new(binaries: &'a [Binary], wanted: &HashSet<Name>) -> Self {
        let (mut all, mut by_member) = (Vec::new(), HashMap::<Name, Vec<usize>>::default());
        for (binary, own) in binaries.iter().enumerate() {
            own.info.each_struct(&mut |found| {
                let names: HashSet<Name> = found.members.iter().filter_map(|it| Name::of(it)).collect();
                let (named_members, mut shared) =
                    (names.len(), names.into_iter().filter(|it| wanted.contains(it)).peekable());
                if shared.peek().is_some() {
                    shared.for_each(|name| by_member.entry(name).or_default().push(all.len()));
                    all.push(Known {
                        binary,
                        place: found.place,
                        name: Name::of_type(found.name),
                        size: found.size,
                        named_members,
                    });
                }
            });
        }
        Self { binaries, all, by_member }
    }

    /// The likeliest first. `names` are the block's other names, such as its variable's.
    pub(super) fn candidates(&self, block: &BlockType, names: &[String]) -> Vec<Candidate<'a>> {
        let (members, mut counts, mut sharing) = (block.member_names(), vec![0; self.all.len()], Vec::new());
        for &index in members.iter().filter_map(|name| self.by_member.get(name)).flatten() {
            sharing.extend((counts[index] == 0).then_some(index));
            counts[index] += 1;
        }
        let names: Vec<Name> = names.iter().chain([&block.name]).filter_map(|it| Name::of_type(it)).collect();
        let end = block
            .members
            .iter()
            .filter(|it| !it.is_open)
            .flat_map(|it| it.fields.last())
            .flat_map(|it| it.components())
            .map(|it| it.end)
            .max();
        let sizes = end.map_or(0..=0, |end| u64::from(end)..=u64::from(end).next_multiple_of(16));
        let tie = |known: &Known, count: usize| match known.name.as_ref() {
            Some(name) if names.contains(name) && 2 * count > members.len() => Some(Tie::Name),
            _ if count >= members.len().max(2) => Some(Tie::Members),
            _ if count == known.named_members && count >= MANY_NAMES && 5 * count >= 4 * members.len() => {
                Some(Tie::Most)
            }
            _ => (2 * count >= members.len() && sizes.contains(&known.size)).then_some(Tie::Size),
        };
        let mut tied: Vec<_> = sharing
            .into_iter()
            .filter_map(|it| Some((tie(&self.all[it], counts[it])?, counts[it], it)))
            .collect();
        let rank =
            |&(tie, count, it): &(Tie, usize, usize)| (Reverse((tie, count)), self.all[it].named_members, it);
        if tied.len() > MOST_CANDIDATES {
            tied.select_nth_unstable_by_key(MOST_CANDIDATES, rank);
            tied.truncate(MOST_CANDIDATES);
        }
        tied.sort_by_key(rank);
        let candidate = |(tie, _, index): (Tie, usize, usize)| {
            let (known, binary) = (&self.all[index], &self.binaries[self.all[index].binary]);
            Candidate {
                copies: binary
                    .info
                    .struct_at(known.place)
                    .into_iter()
                    .map(|id| Type::new(binary, id))
                    .collect(),
                tie,
            }
        };
        tied.into_iter().map(candidate).collect()
    }

    /// The structs of a name that the user has given.
    pub(super) fn named(&self, name: &str) -> Vec<Candidate<'a>> {
        let all = self
            .binaries
            .iter()
            .flat_map(|binary| binary.info.structs_named(name).into_iter().map(move |ids| (binary, ids)));
        all.map(|(binary, ids)| Candidate {
            copies: ids.into_iter().map(|id| Type::new(binary, id)).collect(),
            tie: Tie::User,
        })
        .collect()
    }
}
