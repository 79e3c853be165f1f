//! Puts a host variable's disagreement with a block into words and a table.

use super::HostCause;
use super::advice::Adviser;
use crate::base::Span;
use crate::host::Mismatch;
use crate::host::comparing::{Difference, Disagreement};
use crate::shader::{Member, Scalar, ScalarKind};
use crate::state::{Bank, Machine};
use pcreplay_formats::sites::{self as host, Variable};

/// The most rows of a table, and the most numbers in one of its cells.
const MOST_ROWS: usize = 12;
const MOST_NUMBERS: usize = 12;

/// A struct by its type, and anything else by its name and type.
pub(crate) fn describe_object(variable: &Variable) -> String {
    let host::Member { name, type_name, is_leaf, .. } = &variable.members[0];
    if type_name == "struct" && name == type_name {
        "an unnamed struct".into()
    } else if name != type_name && (*is_leaf || type_name == "struct") {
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
    fn host_member(&self, disagreement: &Disagreement) -> &host::Member {
        &self.placed.variable.members[disagreement.host_member.unwrap_or(0)]
    }

    fn value(&self, span: Span, bank: Option<&Bank>) -> Option<u64> {
        bank?.value(self.uses.stage, span)
    }

    fn clause(&self, disagreement: &Disagreement, member: &Member<'_>, bank: Option<&Bank>) -> String {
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
            Difference::Narrow { neighbour } => {
                let other = &self.placed.variable.members[neighbour].name;
                format!(
                    "`{}` ({}) shares bytes {} of `{name}` ({type_name}) with `{other}`",
                    own.name, own.type_name, disagreement.read
                )
            }
            Difference::Kind { host, shader }
                if own.size == host.size && host.size == shader.bytes && bank.is_some() =>
            {
                let gets =
                    self.value(disagreement.read, bank).map(|bits| shader.format(bits)).unwrap_or_default();
                let pushed = self.host_values(disagreement.host_member.unwrap_or(0), bank);
                format!(
                    "`{}` ({}) is read as `{name}` ({type_name}), so {pushed} arrives as {gets}",
                    own.name, own.type_name
                )
            }
            Difference::Kind { .. } => {
                format!("`{}` ({}) is read as `{name}` ({type_name})", own.name, own.type_name)
            }
        }
    }

    /// A member's values, as the host's types have them.
    fn host_values(&self, index: usize, bank: Option<&Bank>) -> String {
        let (landing, pushed) = (self.placed.landing(index), self.placed.pushed);
        let inside = |bytes: &std::ops::Range<i64>| {
            Some(Span {
                start: bytes.start.max(pushed.start.into()).try_into().ok()?,
                end: bytes.end.min(pushed.end.into()).try_into().ok()?,
            })
        };
        // Bit-fields each list the word that they share.
        let mut scalars: Vec<_> = self.placed.scalars_in(inside(&landing).unwrap_or_default()).collect();
        scalars.dedup();
        let values = scalars.into_iter().map(|(bytes, own)| {
            let kind = match own.kind {
                host::ScalarKind::Float if own.size > 1 => ScalarKind::Float,
                host::ScalarKind::Signed => ScalarKind::Signed,
                host::ScalarKind::Pointer | host::ScalarKind::Untyped => ScalarKind::Pointer,
                _ => ScalarKind::Unsigned,
            };
            let bits = inside(&bytes)
                .filter(|span| span.len() == own.size && own.size <= 8)
                .and_then(|span| self.value(span, bank));
            bits.map_or("?".into(), |bits| Scalar { kind, bytes: own.size }.format(bits))
        });
        numbers(values)
    }

    /// With no bank, it has no columns of values.
    pub(super) fn table(&self, members: &[Member<'_>], bank: Option<&Bank>) -> Vec<Vec<String>> {
        let is_involved = |(member, namesake): &(&Member<'_>, &Option<usize>)| {
            namesake.is_some()
                || bank.is_none()
                || member.components().any(|it| it.overlaps(self.placed.pushed))
        };
        let last = members
            .iter()
            .map(Member::offset)
            .chain([self.placed.pushed.end.saturating_sub(1)])
            .max()
            .unwrap_or(0);
        let width = 1 + last.max(10).to_string().len();
        let host_cell = |index: usize, is_namesake: bool| {
            let own = &self.placed.variable.members[index];
            let name = if is_namesake { String::new() } else { format!(" {}", own.name) };
            format!("{:<width$} {}{name}", self.placed.landing(index).start, own.type_name)
        };
        let row = |(member, namesake): (&Member<'_>, &Option<usize>)| {
            let is_free = |own: &usize| !self.comparison.namesakes.contains(&Some(*own));
            let own = namesake.or_else(|| self.placed.member_at(member.offset()).filter(is_free));
            let host = own.map(|index| host_cell(index, namesake.is_some()));
            let gets = member.components().map(|span| {
                self.value(span, bank).map_or("unset".into(), |bits| member.fields[0].scalar.format(bits))
            });
            let pushed = own.map(|index| self.host_values(index, bank));
            let is_spaced =
                |it: &&Disagreement| members[it.member].name == member.name && member.fields.len() > 1;
            let apart = match self.disagreements.iter().find(is_spaced).map(|it| it.difference) {
                Some(Difference::Stride { shader, .. }) => format!(", {shader} bytes apart"),
                _ => String::new(),
            };
            (
                own,
                vec![
                    member.name.to_owned(),
                    host.unwrap_or_default(),
                    format!("{:<width$} {}{apart}", member.offset(), member.type_name()),
                    pushed.unwrap_or_default(),
                    numbers(gets),
                ],
            )
        };
        // A long block is shown from a little before the first disagreement.
        let start =
            self.disagreements.first().map_or(members.len(), |it| it.member).saturating_sub(MOST_ROWS / 2);
        let involved = members.iter().zip(&self.comparison.namesakes).skip(start).filter(is_involved);
        let mut rows: Vec<_> = involved.take(MOST_ROWS).map(row).collect();
        // A member that only the host has goes before the next one that the block has.
        let is_stranger = |&index: &usize| {
            self.placed.variable.members[index].is_leaf
                && self.placed.name(index).is_some()
                && self.placed.is_pushed(index)
        };
        let first = rows.iter().filter_map(|row| row.0).min().filter(|_| start > 0).unwrap_or(1);
        for index in (first..self.placed.variable.members.len()).filter(is_stranger) {
            let next = rows
                .iter()
                .position(|row| row.0 > Some(index))
                .or(Some(rows.len()).filter(|&end| bank.is_none() && end < MOST_ROWS))
                .filter(|_| rows.iter().all(|row| row.0 != Some(index)));
            if let Some(next) = next.filter(|_| rows.len() < 2 * MOST_ROWS) {
                let (name, values) =
                    (self.placed.variable.members[index].name.clone(), self.host_values(index, bank));
                rows.insert(
                    next,
                    (Some(index), vec![name, host_cell(index, true), String::new(), values, String::new()]),
                );
            }
        }
        let headings = ["member", "host", "shader", "pushed", "shader gets"].map(String::from).to_vec();
        let mut table: Vec<Vec<String>> =
            [headings].into_iter().chain(rows.into_iter().map(|row| row.1)).collect();
        table.iter_mut().filter(|_| bank.is_none()).for_each(|row| row.truncate(3));
        table
    }

    pub(super) fn adviser<'b>(
        &'b self,
        members: &'b [Member<'b>],
        machine: Option<&'b Machine>,
    ) -> Adviser<'b> {
        Adviser {
            placed: self.placed,
            comparison: self.comparison,
            uses: self.uses,
            members,
            push: self.push.zip(machine),
        }
    }

    pub fn cause(&self, machine: &Machine) -> HostCause {
        let title = format!(
            "{} doesn't match the {} shader's block",
            describe_object(self.placed.variable),
            self.uses.stage
        );
        self.cause_as(title, Some(machine))
    }

    pub(in crate::host) fn cause_as(&self, title: String, machine: Option<&Machine>) -> HostCause {
        let (members, bank) = (self.uses.declared_members(), machine.map(|it| &it.bank));
        let differences =
            self.disagreements.iter().take(4).map(|it| self.clause(it, &members[it.member], bank)).collect();
        let mut advice = self.adviser(&members, machine).advice(&self.disagreements[0]);
        advice.own = advice.own.or(self.disagreements[0].host_member);
        HostCause {
            differences,
            table: self.table(&members, bank),
            ..HostCause::new(title, advice, self.placed.variable)
        }
        .printable()
    }
}
