//! Puts a host variable's disagreement with a block into words and a table.

use super::HostCause;
use super::advice::Advice;
use crate::base::Span;
use crate::host::Mismatch;
use crate::host::comparing::{Difference, Disagreement};
use crate::shader::{Member, Scalar, ScalarKind};
use crate::state::Bank;
use pcreplay_formats::sites::{self as host, Evidence, Variable};

/// The most rows of a table, and the most numbers in one of its cells.
const MOST_ROWS: usize = 12;
const MOST_NUMBERS: usize = 12;

/// A struct by its type, and anything else by its name and type.
pub(crate) fn describe_object(variable: &Variable) -> String {
    let host::Member { name, type_name, is_leaf, .. } = &variable.members[0];
    if *is_leaf || type_name == "struct" {
        format!("`{name}` ({type_name})")
    } else {
        format!("`{type_name}`")
    }
}

fn numbers(values: impl Iterator<Item = String>) -> String {
    let mut values: Vec<String> = values.take(MOST_NUMBERS + 1).collect();
    values.get_mut(MOST_NUMBERS).into_iter().for_each(|last| *last = "…".into());
    values.join(" ")
}

impl Mismatch<'_> {
    pub(super) fn host_member(&self, disagreement: &Disagreement) -> &host::Member {
        &self.placed.variable.members[disagreement.host_member.unwrap_or(0)]
    }

    fn clause(&self, disagreement: &Disagreement, member: &Member<'_>) -> String {
        let (own, name, type_name) = (self.host_member(disagreement), member.name, member.type_name());
        match disagreement.difference {
            Difference::Moved => {
                let landing = self.placed.landing(disagreement.host_member.unwrap_or(0)).start;
                format!(
                    "`{}` lands at byte {landing}, and the block has `{name}` at {}",
                    own.name,
                    member.offset()
                )
            }
            Difference::Stride { host, shader } => {
                let parts = if member.fields.len() > 1 { "elements" } else { "vectors" };
                format!(
                    "the {parts} of `{name}` are {host} bytes apart on the host, and {shader} in the shader"
                )
            }
            Difference::Padding => {
                format!("bytes {} of `{name}` ({type_name}) hold the host's padding", disagreement.read)
            }
            Difference::Kind { .. } => {
                format!("`{}` ({}) is read as `{name}` ({type_name})", own.name, own.type_name)
            }
        }
    }

    /// A member's values, as the host's types have them.
    fn host_values(&self, index: usize, bank: &Bank) -> String {
        let (landing, pushed) = (self.placed.landing(index), self.write.span);
        let inside = |bytes: &std::ops::Range<i64>| {
            Some(Span {
                start: bytes.start.max(pushed.start.into()).try_into().ok()?,
                end: bytes.end.min(pushed.end.into()).try_into().ok()?,
            })
        };
        let values = self.placed.scalars_in(inside(&landing).unwrap_or_default()).map(|(bytes, own)| {
            let kind = match own.kind {
                host::ScalarKind::Float if own.size > 1 => ScalarKind::Float,
                host::ScalarKind::Signed => ScalarKind::Signed,
                host::ScalarKind::Pointer | host::ScalarKind::Untyped => ScalarKind::Pointer,
                _ => ScalarKind::Unsigned,
            };
            let bits = inside(&bytes)
                .filter(|span| span.len() == own.size && own.size <= 8)
                .and_then(|span| bank.value(self.uses.stage, span));
            bits.map_or("?".into(), |bits| Scalar { kind, bytes: own.size }.format(bits))
        });
        numbers(values)
    }

    fn table(&self, members: &[Member<'_>], bank: &Bank) -> Vec<Vec<String>> {
        let is_involved = |(member, namesake): &(&Member<'_>, &Option<usize>)| {
            namesake.is_some() || member.components().any(|it| it.overlaps(self.write.span))
        };
        let row = |(member, namesake): (&Member<'_>, &Option<usize>)| {
            let own = namesake.or_else(|| self.placed.member_at(member.offset()));
            let host = own.map(|index| {
                let own = &self.placed.variable.members[index];
                let name = if namesake.is_some() { String::new() } else { format!(" {}", own.name) };
                format!("{:<3} {}{name}", self.placed.landing(index).start, own.type_name)
            });
            let gets = member.components().map(|span| {
                bank.value(self.uses.stage, span)
                    .map_or("unset".into(), |bits| member.fields[0].scalar.format(bits))
            });
            let pushed = own.map(|index| self.host_values(index, bank));
            vec![
                member.name.to_owned(),
                host.unwrap_or_default(),
                format!("{:<3} {}", member.offset(), member.type_name()),
                pushed.unwrap_or_default(),
                numbers(gets),
            ]
        };
        // A long block is shown from a little before the first disagreement.
        let start = self.disagreements[0].member.saturating_sub(MOST_ROWS / 2);
        let rows =
            members.iter().zip(&self.namesakes).skip(start).filter(is_involved).take(MOST_ROWS).map(row);
        std::iter::once(["member", "host", "shader", "pushed", "shader gets"].map(String::from).to_vec())
            .chain(rows)
            .collect()
    }

    pub fn words(&self, bank: &Bank) -> HostCause {
        let (members, variable) = (self.uses.declared_members(), self.placed.variable);
        let title =
            format!("{} doesn't match the {} shader's block", describe_object(variable), self.uses.stage);
        let differences =
            self.disagreements.iter().take(4).map(|it| self.clause(it, &members[it.member])).collect();
        let Advice { why, fix } = self.advice(&members);
        let how = if variable.evidence == Evidence::Reachable {
            " It was recognised by its size and its members' names."
        } else {
            ""
        };
        let reason = (why + how).trim_start().to_owned();
        let declared = self.host_member(&self.disagreements[0]).declared.clone();
        HostCause {
            title,
            differences,
            reason,
            fix,
            table: self.table(&members, bank),
            declared,
            identity: self.identity(),
        }
        .printable()
    }
}
