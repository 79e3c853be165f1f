//! Why a host variable disagrees with a block, and what removes that.

use super::describe_object;
use crate::base::{Span, count_of};
use crate::host::comparing::Difference;
use crate::host::ownership::{has_general_type, own_member};
use crate::host::{Mismatch, place_of};
use crate::shader::{Member, Scalar, ScalarKind};
use pcreplay_formats::sites as host;

fn declared_at(member: &host::Member) -> String {
    member.declared.as_ref().map(|source| format!(" ({})", place_of(source))).unwrap_or_default()
}

fn holds_pointer(variable: &host::Variable, member: &host::Member) -> bool {
    let bytes = member.offset..member.offset.saturating_add_unsigned(member.size);
    variable.scalars.iter().any(|it| it.kind == host::ScalarKind::Pointer && bytes.contains(&it.offset))
}

/// What a vector's or matrix's offset must be a multiple of, in every layout but the scalar one.
pub(super) fn alignment(member: &Member<'_>) -> u32 {
    member.fields[0].scalar.bytes * member.fields[0].rows.next_power_of_two()
}

/// `why` is empty where it isn't known.
pub(super) struct Advice {
    pub why: String,
    pub fix: String,
}

/// For a host member that lands in the padding before `member`.
pub(super) fn aligning(own: &host::Member, landing: i64, member: &Member<'_>) -> Advice {
    // Even that layout aligns each number.
    let fits_scalars = landing % i64::from(member.fields[0].scalar.bytes) == 0;
    let other_way = if fits_scalars { ", or give the block the scalar layout" } else { "" };
    let alignment = alignment(member);
    Advice {
        why: format!("A {} starts at a multiple of {alignment}.", member.type_name()),
        fix: format!("Align `{}` to {alignment}{}{other_way}.", own.name, declared_at(own)),
    }
}

impl Mismatch<'_> {
    /// Why the first disagreement comes about, and what removes it.
    pub(super) fn advice(&self, members: &[Member<'_>]) -> Advice {
        let first = &self.disagreements[0];
        let (member, own) = (&members[first.member], self.host_member(first));
        self.for_whole_object().unwrap_or_else(|| match first.difference {
            Difference::Kind { host, shader } => self.for_kind(own, host, shader, members),
            Difference::Stride { host, shader } => self.for_stride(own, host, shader, member),
            Difference::Padding => self.for_padding(own, member),
            Difference::Moved => self.for_size(members).unwrap_or_else(|| self.for_offset(own, members)),
        })
    }

    /// Advice that changes the object's type. A general type is left as it is.
    fn changing_type(&self, why: impl Into<String>, mut fix: String) -> Advice {
        if has_general_type(self.placed.variable) {
            let name = &self.placed.variable.members[0].name;
            fix = format!(
                "Convert `{name}` to a type that matches the block and push that, or change the block."
            );
        }
        Advice { why: why.into(), fix }
    }

    /// The member to give another type, and where it is declared.
    fn member_to_change(&self, member: &host::Member) -> String {
        let member = own_member(self.placed.variable, member);
        format!("`{}`{}", member.name, declared_at(member))
    }

    /// Where the first disagreement's host member starts in the bank.
    fn first_landing(&self) -> i64 {
        self.placed.landing(self.disagreements[0].host_member.unwrap_or(0)).start
    }

    /// `None` unless the language, and not a member, is at fault.
    fn for_whole_object(&self) -> Option<Advice> {
        let variable = self.placed.variable;
        let (own, object) = (&variable.members[0], describe_object(variable));
        let is_vtable = |member: &host::Member| member.offset == 0 && member.name.starts_with("_vptr");
        if has_general_type(variable) && holds_pointer(variable, own) {
            Some(Advice {
                why: "A container or a smart pointer keeps its data elsewhere.".into(),
                fix: format!("Push the data that `{}` points to, with that data's size.", own.name),
            })
        } else if variable.is_reordered {
            let fix = format!("Give {object}{} #[repr(C)].", declared_at(own));
            Some(self.changing_type("Rust orders a struct's fields as it likes.", fix))
        } else if self.disagreements[0].member == 0 && variable.members[1..].iter().any(is_vtable) {
            Some(Advice {
                why: "A class with virtual functions starts with a hidden pointer.".into(),
                fix: format!(
                    "Put the members of {object} into a struct with no virtual functions, and push that."
                ),
            })
        } else {
            None
        }
    }

    fn for_kind(
        &self,
        own: &host::Member,
        host: host::Scalar,
        shader: Scalar,
        members: &[Member<'_>],
    ) -> Advice {
        let (variable, name, changed) = (self.placed.variable, &own.name, self.member_to_change(own));
        let (is_pointer, outer) = (host.kind == host::ScalarKind::Pointer, own_member(variable, own));
        if is_pointer && variable.members.len() == 1 {
            return Advice {
                why: format!("The push takes the address of `{name}`, which is a pointer already."),
                fix: format!("Pass `{name}` itself, without the &."),
            };
        } else if is_pointer || (outer != own && holds_pointer(variable, outer)) {
            return Advice {
                why: "A shader can't follow a host pointer.".into(),
                fix: format!("Make {changed} hold the data itself, or a buffer's device address."),
            };
        } else if let Some(advice) = self.for_size(members) {
            return advice;
        }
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
        self.changing_type(why, format!("Declare {changed} with {wanted}, or change the type in the shader."))
    }

    fn for_stride(&self, own: &host::Member, host: u32, shader: u32, member: &Member<'_>) -> Advice {
        let changed = self.member_to_change(own);
        if host < shader {
            self.changing_type(
                format!(
                    "Each part of a {} starts at a multiple of {shader} in this block.",
                    member.type_name()
                ),
                format!("Pad each part of {changed} to {shader} bytes, or give the block the scalar layout."),
            )
        } else {
            self.changing_type(
                "",
                format!("Make each part of {changed} {shader} bytes long, as this block has it."),
            )
        }
    }

    fn for_padding(&self, own: &host::Member, member: &Member<'_>) -> Advice {
        let (variable, bytes) = (self.placed.variable, member.fields[0].scalar.bytes);
        if self.first_landing() == member.offset().into() && own.size < bytes {
            let (size, changed) = (count_of(own.size.into(), "byte"), self.member_to_change(own));
            self.changing_type(
                format!("A {} has {size}, and the shader reads {bytes}.", own.type_name),
                format!("Declare {changed}, and each member like it, as a {}-bit integer.", 8 * bytes),
            )
        } else {
            let (object, declared) = (describe_object(variable), declared_at(&variable.members[0]));
            self.changing_type("", format!("Give {object}{declared} a member for all of `{}`.", member.name))
        }
    }

    /// `None` unless a host member starts where its namesake does, and explains the disagreement by having another size.
    fn for_size(&self, members: &[Member<'_>]) -> Option<Advice> {
        let first = &self.disagreements[0];
        let is_moved = first.difference == Difference::Moved;
        let index = first.member.checked_sub(is_moved.into())?;
        let (member, namesake) = (&members[index], self.namesakes[index]?);
        let (own, landing) = (&self.placed.variable.members[namesake], self.placed.landing(namesake));
        let size = member.packed_size();
        let explains = if is_moved {
            // On both sides, the member that has moved comes straight after this one.
            let gap =
                Span { start: landing.end.try_into().ok()?, end: self.first_landing().try_into().ok()? };
            own.size != size
                && gap.start <= gap.end
                && self.placed.scalars_in(gap).next().is_none()
                && member.offset().checked_add(size) == Some(members[first.member].offset())
        } else {
            own.is_leaf && own.size < size && first.host_member != Some(namesake)
        };
        let (name, own_size, declared) = (&own.name, count_of(own.size.into(), "byte"), declared_at(own));
        (explains && landing.start == member.offset().into()).then(|| {
            self.changing_type(
                format!("`{name}` ({}) has {own_size}, and the block gives it {size}.", own.type_name),
                format!("Declare `{name}`{declared} with {size} bytes, or change its type in the shader."),
            )
        })
    }

    fn for_offset(&self, own: &host::Member, members: &[Member<'_>]) -> Advice {
        let (first, name, declared) = (&self.disagreements[0], &own.name, declared_at(own));
        let member = &members[first.member];
        let (landing, offset, alignment) = (self.first_landing(), member.offset(), alignment(member));
        let shift = |(member, namesake): (&Member<'_>, &Option<usize>)| {
            Some(i64::from(member.offset()) - self.placed.landing((*namesake)?).start)
        };
        let shifts: Vec<i64> = members.iter().zip(&self.namesakes).filter_map(shift).collect();
        // If all of it is out by one distance, the push is at fault and not the type.
        if own.offset == 0
            && shifts.iter().all(|&shift| shift == shifts[0])
            && shifts.len() > usize::from(first.host_member != Some(0))
        {
            let (object, name) = (describe_object(self.placed.variable), member.name);
            let fix = format!(
                "Push {object} at offset {offset}, or give `{name}` the offset {landing} in the shader."
            );
            Advice { why: String::new(), fix }
        } else if (1..alignment.into()).contains(&(i64::from(offset) - landing))
            && offset.is_multiple_of(alignment)
        {
            let Advice { why, fix } = aligning(own, landing, member);
            self.changing_type(why, fix)
        } else {
            let change =
                format!("Change the members up to `{name}`{declared} so that it lands at byte {offset}.");
            let rebuild = "If the shader's source agrees with the host, its SPIR-V is stale: rebuild it.";
            self.changing_type("", format!("{change} {rebuild}"))
        }
    }
}
