//! Lays a whole struct beside a whole block, for the comparison and the causes that a push gets.
//!
//! A struct inside the two counts only by its place and size, since it is compared on its own.

use super::cause::{self, HostCause};
use super::comparing::{Comparison, Placed};
use super::conventions::Name;
use super::pairing::objects::Object;
use super::structs::Tie;
use super::{Mismatch, describe_object};
use crate::base::Span;
use crate::catalog::StageUse;
use crate::shader::{BlockKind, BlockMember, BlockType, LISTED_BYTES, Member};
use crate::symbols::Type;
use pcreplay_formats::sites::{self as host, Evidence, ScalarKind, Variable};

pub(super) struct Layouts<'a> {
    block: &'a BlockType,
    pub variable: Variable,
    tie: Tie,
    /// The bytes of the block that the struct covers.
    covered: Span,
    uses: StageUse,
    comparison: Comparison,
}

fn is_namesake(own: &host::Member, member: &BlockMember) -> bool {
    Name::of(&own.name).is_some_and(|name| Name::of(&member.name) == Some(name))
}

fn bytes_of(own: &host::Member) -> std::ops::Range<i32> {
    own.offset..own.offset.saturating_add_unsigned(own.size)
}

impl<'a> Layouts<'a> {
    /// `None` if the struct can't be described.
    pub fn new(block: &'a BlockType, type_of: &Type<'_>, tie: Tie) -> Option<Self> {
        let size = type_of.size?.min(LISTED_BYTES.into()) as u32;
        let is_whole = |name: &str| {
            block.members.iter().any(|it| it.nested.is_some() && Name::of(&it.name) == Name::of(name))
        };
        let object = Object {
            name: type_of.name.clone(),
            type_of: type_of.clone(),
            line: None,
            is_pointee: false,
            offset: 0,
        };
        let evidence = if tie == Tie::User { Evidence::User } else { Evidence::Address };
        let mut variable = object.describe_outer(size, evidence, &is_whole)?;
        // The host may fill any number of the elements that end a block.
        if let Some(last) =
            block.members.last().filter(|it| it.is_open || it.fields.len() > 1 || it.nested.is_some())
        {
            let length = last.fields.last()?.components().last()?.end - last.fields[0].offset;
            let own = variable.members[1..].last_mut().filter(|own| own.length > 0 && is_namesake(own, last));
            own.into_iter().for_each(|own| own.size = own.size.min(length.next_multiple_of(16)));
        }
        let is_needed = |member: &&BlockMember| {
            !member.is_open || variable.members[1..].iter().any(|own| is_namesake(own, member))
        };
        let uses = StageUse::of_fields(
            block.members.iter().filter(is_needed).flat_map(|it| it.fields.clone()).collect(),
            |it| it.path.starts_with('@') || Name::of(&it.path).is_some(),
        );
        // A struct for a block that starts late has either the members before it too, or only the block's.
        let first = block.members.iter().map(|it| it.fields[0].offset).min()?;
        let end = uses.reads.spans().last()?.end;
        let starts = if size >= end { [0, first] } else { [first, 0] };
        let mut tries = starts
            .into_iter()
            .filter(|&start| start == 0 || block.kind == BlockKind::PushConstant)
            .map(|start| {
                let covered = Span::sized(start, size);
                (covered, Placed { variable: &variable, pushed: covered }.compare(&uses))
            });
        let likelier = tries.next()?;
        let other = if likelier.1.disagreements.is_empty() || first == 0 {
            None
        } else {
            tries.find(|it| it.1.disagreements.is_empty())
        };
        let (covered, comparison) = other.unwrap_or(likelier);
        Some(Self { block, variable, tie, covered, uses, comparison })
    }

    fn placed(&self) -> Placed<'_> {
        Placed { variable: &self.variable, pushed: self.covered }
    }

    /// Each of the block's members whose name the struct has, with the struct's member.
    pub fn namesakes(&self) -> impl Iterator<Item = (Member<'_>, &host::Member)> {
        let pairs = self.uses.declared_members().into_iter().zip(&self.comparison.namesakes);
        pairs.filter_map(|(member, own)| Some((member, &self.variable.members[(*own)?])))
    }

    /// How many of the struct's own members mean something, and have no namesake.
    pub fn extra_members(&self) -> usize {
        let is_extra = |&index: &usize| {
            self.placed().name(index).is_some_and(|name| name.depth() == 1)
                && !self.comparison.namesakes.contains(&Some(index))
        };
        (1..self.variable.members.len()).filter(is_extra).count()
    }

    /// Whether each member has as many numbers as its namesake, or as that has room for.
    pub fn has_equal_counts(&self) -> bool {
        self.namesakes().all(|(member, own)| {
            let scalars =
                Vec::from_iter(self.variable.scalars.iter().filter(|it| bytes_of(own).contains(&it.offset)));
            let count = if scalars.iter().any(|it| it.kind == ScalarKind::Untyped) {
                own.length.max(1) as usize
            } else {
                scalars.len()
            };
            member.fields[0].nested.is_some()
                || count == member.components().count()
                || own.size == member.extent().len()
        })
    }

    /// Whether it has a pointer that stands for none of the block's addresses.
    pub fn holds_host_pointer(&self) -> bool {
        let addresses: Vec<_> = self
            .namesakes()
            .filter(|(member, own)| member.packed_size() == 8 && own.size == 8)
            .map(|it| it.1.offset)
            .collect();
        self.variable
            .scalars
            .iter()
            .any(|it| it.kind == ScalarKind::Pointer && !addresses.contains(&it.offset))
    }

    /// The first member that the struct is too short for. Only a struct that was made for the block has to have them all.
    fn missing(&self) -> Option<Span> {
        let is_missing = |it: &Member<'_>| {
            it.fields[0].components().any(|it| it.end > self.covered.end)
                && (Name::of(it.name).is_some() || !self.uses.has_names)
        };
        self.uses
            .declared_members()
            .into_iter()
            .filter(|_| self.tie >= Tie::Name)
            .find(is_missing)
            .map(|it| it.extent())
    }

    fn other_stride(&self) -> Option<u32> {
        self.block.stride.filter(|&stride| stride != self.variable.members[0].size)
    }

    pub fn fits(&self) -> bool {
        self.comparison.disagreements.is_empty() && self.missing().is_none() && self.other_stride().is_none()
    }

    /// Why it doesn't fit, and the block's first byte that shows it.
    pub fn cause(&self) -> Option<(u32, HostCause)> {
        let name = if self.block.name.is_empty() { String::new() } else { format!(" `{}`", self.block.name) };
        let title =
            format!("{} doesn't match the {}{name}", describe_object(&self.variable), self.block.kind.noun());
        let mut disagreements = self.comparison.disagreements.clone();
        disagreements.dedup_by_key(|it| it.member);
        let mismatch = Mismatch {
            placed: self.placed(),
            comparison: &self.comparison,
            disagreements,
            push: None,
            uses: &self.uses,
        };
        let first =
            mismatch.disagreements.iter().map(|it| self.uses.declared_members()[it.member].offset()).min();
        match (first, self.missing()) {
            (Some(first), _) => Some((first, mismatch.cause_as(title, None))),
            (_, Some(missing)) => Some((missing.start, cause::short_struct(&mismatch, title, missing))),
            _ => Some((self.covered.end, cause::other_stride(&mismatch, title, self.other_stride()?))),
        }
    }
}
