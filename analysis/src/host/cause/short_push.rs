//! Explains a push that ends too early by the host's type.

use super::advice::{Advice, aligning, alignment};
use super::{HostCause, describe_object};
use crate::base::{Span, some_of};
use crate::host::comparing::{Comparison, Placed};
use crate::host::ownership::has_general_type;
use crate::host::{Host, short_place};
use crate::shader::Member;

/// The title, the cause and the fix, if a host member has the size of one of the block's and starts in the padding before it.
/// Under another name that is no finding by itself, but it is why the struct is short.
fn misaligned(
    placed: Placed<'_>,
    comparison: &Comparison,
    members: &[Member<'_>],
) -> Option<(String, String, String)> {
    let is_padding =
        |byte: u32| members.iter().flat_map(Member::components).all(|it| !it.overlaps(Span::sized(byte, 1)));
    let (member, index, landing) =
        members.iter().zip(&comparison.namesakes).find_map(|(member, namesake)| {
            let (offset, size) = (member.offset(), member.packed_size());
            let mut before =
                (offset.saturating_sub(alignment(member) - 1)..offset).filter(|_| namesake.is_none());
            before.find_map(|byte| {
                let (index, start) = (placed.member_at(byte)?, i64::from(byte));
                let has_its_size = placed.landing(index) == (start..start + i64::from(size));
                let is_filler = placed.name(index).is_none();
                (index > 0 && has_its_size && !is_filler && is_padding(byte)).then_some((member, index, byte))
            })
        })?;
    let (own, object) = (&placed.variable.members[index], describe_object(placed.variable));
    let (Advice { why, fix }, name, offset) =
        (aligning(own, landing.into(), member), member.name, member.offset());
    Some((
        format!("{object} lacks the padding before the block's `{name}`"),
        format!(
            "`{}` of {object} lands at byte {landing}, and the block has `{name}` at {offset}. {why}",
            own.name
        ),
        fix,
    ))
}

/// What the host's type has to do with some bytes that are unset just after a push.
pub(crate) fn short_push(host: &Host<'_>, unset: Span) -> Option<HostCause> {
    let (placed, comparison): (Placed<'_>, _) =
        host.candidates().next().filter(|(placed, _)| !placed.is_untyped())?;
    let (variable, pushed, end) = (placed.variable, placed.pushed, placed.landing(0).end);
    let (object, own, size) = (describe_object(variable), &variable.members[0], pushed.len());
    let (title, reason, fix) = if own.offset == 0 && end > unset.start.into() {
        let pointer = if size == 8 { " That is the size of a pointer." } else { "" };
        let title = format!("only {size} of the {} bytes of {object} are pushed", own.size);
        (
            title,
            format!("The push has only {size} of the {} bytes of {object}.{pointer}", own.size),
            format!("Push all of {object}: pass its own size, and not that of a pointer or of a member."),
        )
    } else if let Some(words) = misaligned(placed, comparison, &host.uses.declared_members()) {
        words
    } else {
        (!own.is_leaf && end == pushed.end.into() && comparison.namesakes.iter().any(Option::is_some))
            .then_some(())?;
        let members = host.uses.declared_members();
        let missing = some_of(
            members
                .iter()
                .filter(|it| it.components().any(|span| span.overlaps(unset)))
                .map(|it| format!("`{}`", it.name)),
        );
        let place =
            own.declared.as_ref().map(|source| format!(" ({})", short_place(source))).unwrap_or_default();
        let title = format!("{object} ends before the block's {missing}");
        let fix = if has_general_type(variable) {
            "Push what is missing by itself.".into()
        } else {
            format!("Add what is missing to {object}{place}, or push it by itself.")
        };
        (title, format!("{object} ends at byte {end}, before the block's {missing}."), fix)
    };
    let (declared, identity) = (own.declared.clone(), crate::host::identity(variable));
    Some(HostCause { title, reason, fix, declared, identity, ..HostCause::default() }.printable())
}
