//! Why a host variable disagrees with a block, and what removes that.

use super::compare::Difference;
use super::ownership::{has_general_type, own_member};
use super::{Mismatch, describe_object};
use crate::sites::place_of;
use crate::{Member, ScalarKind, Span};
use pcreplay_formats::sites as host;

fn declared_at(member: &host::Member) -> String {
    member.declared.as_ref().map(|source| format!(" ({})", place_of(source))).unwrap_or_default()
}

fn holds_pointer(variable: &host::Variable, member: &host::Member) -> bool {
    let bytes = member.offset..member.offset.saturating_add_unsigned(member.size);
    variable.scalars.iter().any(|it| it.kind == host::ScalarKind::Pointer && bytes.contains(&it.offset))
}

/// What a vector's or matrix's offset must be a multiple of, in every layout but the scalar one.
fn alignment(member: &Member<'_>) -> u32 {
    member.fields[0].scalar.bytes * member.fields[0].rows.next_power_of_two()
}

impl Mismatch<'_> {
    /// A host member that starts where its namesake does, and explains the first disagreement by having another size.
    /// With it comes the size that it has in the block.
    fn resized(&self, members: &[Member<'_>]) -> Option<(&host::Member, u32)> {
        let first = &self.disagreements[0];
        let is_moved = first.difference == Difference::Moved;
        let index = first.member.checked_sub(is_moved.into())?;
        let (member, namesake) = (&members[index], self.namesakes[index]?);
        let (own, size) = (&self.placed.variable.members[namesake], member.components().map(Span::len).sum());
        let explains = if is_moved {
            let [start, end] =
                [self.placed.landing(namesake).end, self.placed.landing(first.host_member?).start];
            let between = Span { start: start.try_into().ok()?, end: end.try_into().ok()? };
            let follows = start <= end && self.placed.scalars_in(between).next().is_none();
            follows
                && member.offset().checked_add(size) == Some(members[first.member].offset())
                && own.size != size
        } else {
            own.is_leaf && own.size < size && first.host_member != Some(namesake)
        };
        (explains && self.placed.landing(namesake).start == member.offset().into()).then_some((own, size))
    }

    /// Why the first disagreement comes about, if that is known, and what removes it.
    pub(super) fn cause(&self, members: &[Member<'_>]) -> (String, String) {
        let (first, variable) = (&self.disagreements[0], self.placed.variable);
        let (member, own, object) =
            (&members[first.member], self.host_member(first), describe_object(variable));
        let (name, declared, type_name, offset) =
            (&own.name, declared_at(own), member.type_name(), member.offset());
        let shift = |(member, namesake): (&Member<'_>, &Option<usize>)| {
            Some(i64::from(member.offset()) - self.placed.landing((*namesake)?).start)
        };
        let shifts: Vec<i64> = members.iter().zip(&self.namesakes).filter_map(shift).collect();
        let landing = self.placed.landing(first.host_member.unwrap_or(0)).start;
        let starts_with_vtable =
            variable.members[1..].iter().any(|it| it.offset == 0 && it.name.starts_with("_vptr"));
        let typed = own_member(variable, own);
        let is_container = typed != own && holds_pointer(variable, typed);
        let typed = format!("`{}`{}", typed.name, declared_at(typed));
        // Advice to change the object's type gives way to this where that type is a general one.
        let if_own = |fix: String| {
            if has_general_type(variable) {
                let name = &variable.members[0].name;
                format!(
                    "Convert `{name}` to a type that matches the block and push that, or change the block."
                )
            } else {
                fix
            }
        };
        let (why, fix) = match first.difference {
            _ if has_general_type(variable) && holds_pointer(variable, &variable.members[0]) => (
                "A container or a smart pointer keeps its data elsewhere.".into(),
                format!(
                    "Push the data that `{}` points to, with that data's size.",
                    variable.members[0].name
                ),
            ),
            _ if variable.is_reordered => (
                "Rust orders a struct's fields as it likes.".into(),
                if_own(format!("Give {object}{} #[repr(C)].", declared_at(&variable.members[0]))),
            ),
            _ if first.member == 0 && starts_with_vtable => (
                "A class with virtual functions starts with a hidden pointer.".into(),
                format!(
                    "Put the members of {object} into a struct with no virtual functions, and push that."
                ),
            ),
            Difference::Kind { host, .. }
                if host.kind == host::ScalarKind::Pointer && variable.members.len() == 1 =>
            {
                (
                    format!("The push takes the address of `{name}`, which is a pointer already."),
                    format!("Pass `{name}` itself, without the &."),
                )
            }
            Difference::Kind { host, .. } if host.kind == host::ScalarKind::Pointer || is_container => (
                "A shader can't follow a host pointer.".into(),
                format!("Make {typed} hold the data itself, or a buffer's device address."),
            ),
            Difference::Kind { .. } | Difference::Moved
                if let Some((other, size)) = self.resized(members) =>
            {
                (
                    format!(
                        "`{}` ({}) has {}, and the block gives it {size}.",
                        other.name,
                        other.type_name,
                        crate::count_of(other.size.into(), "byte")
                    ),
                    if_own(format!(
                        "Declare `{}`{} with {size} bytes, or change its type in the shader.",
                        other.name,
                        declared_at(other)
                    )),
                )
            }
            Difference::Kind { host, shader } => {
                let wanted = match (shader.kind, shader.bytes) {
                    (ScalarKind::Float, 8) => "doubles".into(),
                    (ScalarKind::Float, bytes) => format!("{}-bit floats", 8 * bytes),
                    (_, bytes) => format!("{}-bit integers", 8 * bytes),
                };
                let why = if host.size == 8 && host.kind == host::ScalarKind::Float {
                    "A double has 8 bytes, and a push converts nothing."
                } else {
                    "A push copies bits, and converts nothing."
                };
                (
                    why.into(),
                    if_own(format!("Declare {typed} with {wanted}, or change the type in the shader.")),
                )
            }
            Difference::Stride { host, shader } if host < shader => (
                format!("Each part of a {type_name} starts at a multiple of {shader} in this block."),
                if_own(format!(
                    "Pad each part of {typed} to {shader} bytes, or give the block the scalar layout."
                )),
            ),
            Difference::Stride { shader, .. } => (
                String::new(),
                if_own(format!("Make each part of {typed} {shader} bytes long, as this block has it.")),
            ),
            Difference::Padding if landing == offset.into() && own.size < member.fields[0].scalar.bytes => (
                format!(
                    "A {} has {}, and the shader reads {}.",
                    own.type_name,
                    crate::count_of(own.size.into(), "byte"),
                    member.fields[0].scalar.bytes
                ),
                if_own(format!(
                    "Declare {typed}, and each member like it, as a {}-bit integer.",
                    8 * member.fields[0].scalar.bytes
                )),
            ),
            Difference::Padding => (
                String::new(),
                if_own(format!(
                    "Give {object}{} a member for all of `{}`.",
                    declared_at(&variable.members[0]),
                    member.name
                )),
            ),
            // All of it is out by one distance, so the push is at fault and not the type.
            Difference::Moved
                if own.offset == 0
                    && shifts.iter().all(|&shift| shift == shifts[0])
                    && self.namesakes.iter().flatten().count()
                        > usize::from(first.host_member != Some(0)) =>
            {
                (
                    String::new(),
                    format!(
                        "Push {object} at offset {offset}, or give `{}` the offset {landing} in the shader.",
                        member.name
                    ),
                )
            }
            Difference::Moved
                if (1..alignment(member).into()).contains(&(i64::from(offset) - landing))
                    && offset.is_multiple_of(alignment(member)) =>
            {
                // Even that layout aligns each number.
                let fits_scalars = landing % i64::from(member.fields[0].scalar.bytes) == 0;
                let other_way = if fits_scalars { ", or give the block the scalar layout" } else { "" };
                (
                    format!("A {type_name} starts at a multiple of {}.", alignment(member)),
                    if_own(format!("Align `{name}` to {}{declared}{other_way}.", alignment(member))),
                )
            }
            Difference::Moved => (
                String::new(),
                if_own(format!(
                    "Change the members up to `{name}`{declared} so that it lands at byte {offset}. If the shader's source agrees with the host, its SPIR-V is stale: rebuild it."
                )),
            ),
        };
        (why, fix)
    }
}
