//! Finds the host types that a push's data may have come from: by the user's word, else by address, else by names.

mod by_address;
mod by_names;
mod by_user;
pub(super) mod declarations;
pub(super) mod objects;
mod origin;

pub(super) use by_names::member_names;
pub use by_user::HostType;
pub(crate) use by_user::nearest;

use super::clues::Clues;
use super::comparing::{Comparison, Placed};
use super::conventions::Name;
use super::ownership::is_common_library_type;
use crate::base::Span;
use crate::catalog::{Catalog, StageUse};
use crate::shader::Member;
use pcreplay_formats::SiteId;
use pcreplay_formats::sites::{Evidence, ScalarKind, TypeQuery, Variable};
use std::cmp::Reverse;

/// A block's size is rounded up to its alignment, which is at most this.
const BLOCK_ALIGNMENT: u32 = 16;

/// A type that a push may have come from, compared with one stage's block.
pub(crate) struct Candidate {
    pub variable: Variable,
    pub comparison: Comparison,
    /// For a type that disagrees and is not certain, the bytes that tell whether it was pushed as it is.
    pub clues: Option<Clues>,
    /// How many of the block's members it has the names of.
    names: usize,
}

impl Candidate {
    pub fn fits(&self) -> bool {
        self.comparison.disagreements.is_empty()
    }

    /// Whether it is enough to show. `VkOffset3D` has the names of every block of `x`, `y` and `z`, whatever was pushed.
    pub fn is_credible(&self) -> bool {
        self.clues.is_none()
            && !(self.variable.evidence == Evidence::Names && is_common_library_type(&self.variable))
    }

    /// Whether it is more than storage for bytes. A variable that only has a member's name may still be that.
    fn is_typed(&self) -> bool {
        self.variable.scalars.iter().any(|it| it.kind != ScalarKind::Untyped)
            || self.comparison.namesakes.iter().any(|it| it > &Some(0))
    }
}

/// One push, and the stage that reads it.
pub(super) struct Pairing<'a> {
    pub site: SiteId,
    pub pushed: Span,
    pub uses: &'a StageUse,
    pub members: Vec<Member<'a>>,
    pub catalog: &'a Catalog,
}

impl Pairing<'_> {
    /// The likeliest first.
    pub fn candidates(&self, from_user: &[HostType]) -> Vec<Candidate> {
        if let Some(given) = from_user.iter().rfind(|it| it.is_for(self.uses, self.catalog)) {
            return self.by_user(given);
        }
        let mut by_address = self.by_address();
        let is_typed = by_address.iter().all(Candidate::is_typed);
        match by_address.first().map(|it| it.variable.evidence) {
            Some(Evidence::Address) if is_typed => return by_address,
            // An address from optimised code stands if the names bear it out.
            Some(_)
                if is_typed && self.has_most_names(&by_address[0].variable, self.members.len().min(2)) =>
            {
                if !by_address.iter().any(Candidate::fits) {
                    let names = by_address[0].names;
                    by_address
                        .splice(..0, self.by_names().into_iter().filter(|it| it.fits() && it.names >= names));
                }
                return by_address;
            }
            _ => {}
        }
        let by_names = self.by_names();
        if !by_names.is_empty() {
            return by_names;
        }
        by_address.retain(|it| it.variable.evidence != Evidence::MergedCode);
        if by_address.first().is_some_and(|it| it.variable.evidence == Evidence::SharedSlot) {
            Vec::new()
        } else {
            by_address
        }
    }

    fn candidate(&self, variable: Variable) -> Candidate {
        let placed = Placed { variable: &variable, pushed: self.pushed };
        let comparison = placed.compare(self.uses);
        let is_in_doubt = matches!(variable.evidence, Evidence::Names | Evidence::MergedCode)
            && !comparison.disagreements.is_empty();
        let clues = is_in_doubt.then(|| Clues::new(placed, &comparison, self.uses));
        Candidate { names: self.named_members(&variable).len(), variable, comparison, clues }
    }

    /// A whole type that starts at `start` in the bank.
    fn candidate_at(&self, variable: &Variable, start: u32, evidence: Evidence) -> Candidate {
        let (mut variable, shift) =
            (variable.clone(), start.cast_signed().saturating_sub_unsigned(self.pushed.start));
        variable.members.iter_mut().for_each(|it| it.offset = it.offset.saturating_add(shift));
        variable.scalars.iter_mut().for_each(|it| it.offset = it.offset.saturating_add(shift));
        variable.scalars.retain(|it| {
            it.offset.saturating_add_unsigned(it.size) > 0 && i64::from(it.offset) < self.pushed.len().into()
        });
        self.candidate(Variable { evidence, ..variable })
    }

    /// The members of the block whose names a variable has.
    fn named_members(&self, variable: &Variable) -> Vec<&Member<'_>> {
        let mut own = member_names(variable);
        own.extend(Placed { variable, pushed: self.pushed }.name(0));
        let is_named = |member: &&Member<'_>| {
            Name::of(member.name).is_some_and(|name| own.iter().any(|it| it.shared_parts(&name).is_some()))
        };
        self.members.iter().filter(is_named).collect()
    }

    /// The members that are read from this push, and have names.
    fn read_members(&self) -> Vec<&Member<'_>> {
        let is_read = |it: &&Member<'_>| {
            it.components().any(|span| span.overlaps(self.pushed) && self.uses.reads.overlaps(span))
        };
        self.members.iter().filter(is_read).filter(|it| Name::of(it.name).is_some()).collect()
    }

    /// Whether a variable has the names of most members that are read, and at least `least` of the block's.
    fn has_most_names(&self, variable: &Variable, least: usize) -> bool {
        let (named, read) = (self.named_members(variable), self.read_members());
        let least = if variable.members[0].is_leaf { 1 } else { least };
        named.len() >= least
            && 2 * read.iter().filter(|it| named.iter().any(|own| own.name == it.name)).count() > read.len()
    }

    fn block(&self) -> Span {
        let extents = || self.members.iter().map(Member::extent);
        Span {
            start: extents().map(|it| it.start).min().unwrap_or(0),
            end: extents().map(|it| it.end).max().unwrap_or(0),
        }
    }

    fn by_user(&self, given: &HostType) -> Vec<Candidate> {
        let (types, block) = (given.types(self.pushed.len(), self.catalog), self.block());
        let start = |size: u32| match size {
            _ if size == self.pushed.len() => self.pushed.start,
            _ if size >= block.end => 0,
            _ => block.start.min(self.pushed.start),
        };
        let mut all: Vec<_> =
            types.iter().map(|it| self.candidate_at(it, start(it.members[0].size), Evidence::User)).collect();
        all.sort_by_key(|it| !it.fits());
        all
    }

    /// A variable that only shares a slot must have some name, if the one in scope has, unless it is a buffer of the push's size.
    fn by_address(&self) -> Vec<Candidate> {
        let mut all: Vec<_> =
            self.catalog.sites.variables(self.site).iter().map(|it| self.candidate(it.clone())).collect();
        let first_has_names = all.first().is_some_and(|it| it.comparison.has_namesakes());
        all.retain(|it| {
            let object = &it.variable.members[0];
            let is_buffer = object.length != 1 && !it.is_typed() && object.size == self.pushed.len();
            match it.variable.evidence {
                Evidence::Names => self.has_most_names(&it.variable, 2),
                Evidence::SharedSlot => it.comparison.has_namesakes() || !first_has_names || is_buffer,
                _ => true,
            }
        });
        all
    }

    fn by_names(&self) -> Vec<Candidate> {
        let (sites, block, read) = (&self.catalog.sites, self.block(), self.read_members());
        let mut names: Vec<String> = self
            .members
            .iter()
            .filter(|it| Name::of(it.name).is_some())
            .map(|it| it.name.to_owned())
            .collect();
        names.sort_unstable();
        // A struct is as large as the push, or else as the block that the push is a part of or has room for.
        let mut places = vec![self.pushed, block, Span { start: 0, ..block }];
        for alignment in [BLOCK_ALIGNMENT / 2, BLOCK_ALIGNMENT] {
            places.extend([block.start, 0].map(|start| {
                Span::sized(start, (block.end - start).saturating_add(alignment - 1) / alignment * alignment)
            }));
        }
        let mut found = Vec::new();
        for (index, place) in places.iter().enumerate() {
            if names.len() >= 2 && !read.is_empty() && !places[..index].contains(place) {
                let types = sites.types(&TypeQuery::Members { size: place.len(), names: names.clone() });
                let named = types.iter().filter(|it| self.has_most_names(it, 2));
                found.extend(named.map(|it| self.candidate_at(it, place.start, Evidence::Names)));
            }
        }
        if let ([], [lone]) = (&found[..], &read[..])
            && self.site != SiteId::NONE
        {
            let variables = sites.types(&TypeQuery::Scope { site: self.site, name: lone.name.into() });
            found.extend(variables.iter().map(|it| self.candidate(it.clone())).filter(Candidate::is_typed));
        }
        // Such a type can fit, and so clear the others, but is never accused.
        found.retain(|it| it.fits() || !is_common_library_type(&it.variable));
        found.sort_by_key(|it| (!it.fits(), !it.is_credible(), Reverse(it.names)));
        found
    }
}
