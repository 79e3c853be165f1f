//! Compares the struct that a pushed address leads to with the program's struct of the same name.

use super::comparing::Placed;
use super::{HostCause, describe_object};
use crate::base::Span;
use crate::catalog::Catalog;
use crate::shader::{Effects, Member, Pointee};
use pcreplay_formats::sites::{TypeQuery, Variable};

/// How a struct differs from the shader's. `None` unless it has most of that one's names, and at least two.
fn differences(variable: &Variable, pointee: &Pointee, members: &[Member<'_>]) -> Option<Vec<String>> {
    let placed = Placed { variable, pushed: Span::sized(0, variable.members[0].size) };
    let namesake =
        |member: &Member<'_>| (1..variable.members.len()).find(|&own| placed.is_named_like(own, member));
    let pairs: Vec<_> = members.iter().filter_map(|member| Some((member, namesake(member)?))).collect();
    let difference = |&(member, own): &(&Member<'_>, usize)| {
        let (name, host, offset) = (member.name, &variable.members[own], member.offset());
        let differs =
            |read| placed.difference_at(read, member.fields[0].scalar, Effects::VALUE, Some(own)).is_some();
        if i64::from(host.offset) != offset.into() {
            Some(format!(
                "`{}` is at byte {}, and the shader has `{name}` at {offset}",
                host.name, host.offset
            ))
        } else {
            member.components().any(differs).then(|| {
                format!("`{}` ({}) is read as `{name}` ({})", host.name, host.type_name, member.type_name())
            })
        }
    };
    let size = variable.members[0].size;
    let stride = pointee
        .stride
        .filter(|&it| it != size)
        .map(|it| format!("it has {size} bytes, and the shader's elements are {it} apart"));
    (pairs.len() >= 2 && 2 * pairs.len() > members.len())
        .then(|| pairs.iter().filter_map(difference).chain(stride).take(4).collect())
}

/// `None` if the program has no namesake of the struct, or one that fits it.
pub(crate) fn pointee_cause(pointee: &Pointee, catalog: &Catalog) -> Option<HostCause> {
    let (types, members) = (
        catalog.sites.types(&TypeQuery::Name(pointee.name.clone())),
        Member::gather(&Vec::from_iter(&pointee.fields)),
    );
    let namesakes: Vec<_> =
        types.iter().filter_map(|it| Some((it, differences(it, pointee, &members)?))).collect();
    let (variable, differences) =
        namesakes.first().filter(|_| namesakes.iter().all(|it| !it.1.is_empty()))?.clone();
    let title =
        format!("{} doesn't match the struct that a pushed address leads to", describe_object(variable));
    let reason = "That matters if the program writes it there as it is.".into();
    let declared = variable.members[0].declared.clone();
    Some(
        HostCause {
            title,
            differences,
            reason,
            declared,
            leads_with_declaration: true,
            ..HostCause::default()
        }
        .printable(),
    )
}
