//! Explains a push that ends too early by the host's type.

use super::advice::{Advice, Adviser};
use super::edits::Edit;
use super::{HostCause, describe_object};
use crate::base::{Span, some_of};
use crate::host::Host;
use crate::host::ownership::has_general_type;
use crate::state::Machine;

/// What the host's type has to do with some bytes that the shader reads just after a push.
pub(crate) fn short_push(host: &Host<'_>, missing: Span, machine: &Machine) -> Option<HostCause> {
    let (placed, comparison) = host.likeliest().filter(|(placed, _)| !placed.is_untyped())?;
    let (variable, members, end) = (placed.variable, host.uses.declared_members(), placed.landing(0).end);
    let (object, own, size) = (describe_object(variable), &variable.members[0], placed.pushed.len());
    if own.offset == 0 && end > missing.start.into() && own.size > size {
        let pointer = if size == 8 { " That is the size of a pointer." } else { "" };
        let advice = Advice {
            why: format!("The push has only {size} of the {} bytes of {object}.{pointer}", own.size),
            fix: format!(
                "Push all of {object}: pass its own size, and not that of a pointer or of a member."
            ),
            own: None,
        };
        return Some(HostCause::new(
            format!("only {size} of the {} bytes of {object} are pushed", own.size),
            advice,
            variable,
        ));
    }
    (!own.is_leaf && end == placed.pushed.end.into()).then_some(())?;
    let adviser = Adviser {
        placed,
        comparison,
        uses: host.uses,
        members: &members,
        push: Some((host.write.command, machine)),
    };
    let edits = adviser.edits()?;
    let mut advice = adviser.for_edits(&edits);
    let (title, fact) = match edits[0] {
        // Under another name that is no finding by itself, but it is why the struct is short.
        Edit::Align { own, member, .. } => {
            let (landing, own, name, offset) = (
                placed.landing(own).start,
                &variable.members[own].name,
                members[member].name,
                members[member].offset(),
            );
            (
                format!("{object} lacks the padding before the block's `{name}`"),
                format!(
                    "`{own}` of {object} lands at byte {landing}, and the block has `{name}` at {offset}. {}",
                    advice.why
                ),
            )
        }
        _ => {
            let is_own = comparison.has_namesakes() || !host.uses.has_names;
            let late = members.iter().filter(|it| it.components().any(|span| span.overlaps(missing)));
            let late = some_of(late.map(|it| {
                if host.uses.has_names {
                    format!("`{}`", it.name)
                } else {
                    format!("{} at {}", it.type_name(), it.offset())
                }
            }));
            is_own.then(|| {
                (
                    format!("{object} ends before the block's {late}"),
                    format!("{object} ends at byte {end}, before the block's {late}."),
                )
            })?
        }
    };
    if has_general_type(variable) {
        advice.fix = "Push what is missing by itself.".into();
    }
    Some(HostCause::new(title, Advice { why: fact, ..advice }, variable))
}
