//! Explains a struct whose members all agree with a block's, but which is too short for it or has another size than its elements.

use super::advice::{Advice, declared_at};
use super::{HostCause, describe_object};
use crate::base::{Span, some_of};
use crate::host::Mismatch;

pub(crate) fn short_struct(mismatch: &Mismatch<'_>, title: String, missing: Span) -> HostCause {
    let (variable, members) = (mismatch.placed.variable, mismatch.uses.declared_members());
    let late =
        some_of(members.iter().filter(|it| it.offset() >= missing.start).map(|it| format!("`{}`", it.name)));
    let difference = format!(
        "{} ends at byte {}, too soon for the block's {late}",
        describe_object(variable),
        mismatch.placed.pushed.end
    );
    let adviser = mismatch.adviser(&members, None);
    let advice = adviser.edits().map(|edits| adviser.for_edits(&edits)).unwrap_or_default();
    HostCause {
        differences: vec![difference],
        table: mismatch.table(&members, None),
        ..HostCause::new(title, advice, variable)
    }
    .printable()
}

pub(crate) fn other_stride(mismatch: &Mismatch<'_>, title: String, stride: u32) -> HostCause {
    let (variable, members) = (mismatch.placed.variable, mismatch.uses.declared_members());
    let (own, object) = (&variable.members[0], describe_object(variable));
    let difference =
        format!("{object} has {} bytes, and the elements of the shader's array are {stride} apart", own.size);
    let end = members.iter().map(|it| it.extent().end).max().unwrap_or(0);
    let late = variable.members[1..].iter().filter(|it| it.is_leaf && i64::from(it.offset) >= end.into());
    let late: Vec<String> = late.map(|it| format!("`{}`", it.name)).collect();
    let fix = if own.size < stride {
        format!("Put {} more bytes of padding at the end of {object}{}.", stride - own.size, declared_at(own))
    } else if late.is_empty() {
        format!("Put {} more bytes of padding at the end of the shader's struct.", own.size - stride)
    } else {
        format!("Add {} to the shader's struct, and pad that to {} bytes.", some_of(late), own.size)
    };
    let advice = Advice {
        why: "So each element after the first is read from the wrong place.".into(),
        fix,
        own: None,
    };
    HostCause {
        differences: vec![difference],
        table: mismatch.table(&members, None),
        ..HostCause::new(title, advice, variable)
    }
    .printable()
}
