//! The host's type behind a push, in three steps: [`pairing`] finds the types, [`comparing`] finds where one differs from a
//! block, and [`cause`] says why. This file decides whether a difference is certain enough to report.

mod cause;
mod comparing;
mod conventions;
mod coverage;
mod ownership;
mod pairing;
mod places;

pub use cause::HostCause;
pub(crate) use cause::{describe_object, short_push};
pub(crate) use conventions::Name;
pub(crate) use coverage::Coverage;
pub use coverage::{HostTypes, NotCompared, Reason};
pub use places::{Site, describe_frame, place_of, short_place};

use crate::base::Span;
use crate::catalog::{Catalog, StageUse};
use crate::shader::{Member, ScalarKind};
use crate::state::{Bank, Write};
use comparing::{Comparison, Difference, Disagreement, Placed};
use elsa::sync::FrozenMap;
use pcreplay_formats::sites::{self as host, Evidence, Variable};
use pcreplay_formats::{SiteId, Stage};
use std::hash::{DefaultHasher, Hash, Hasher};

/// The comparisons that have been made, by a program's id, a stage, and a push's site and bytes.
pub(crate) type Pairings = FrozenMap<(u32, Stage, SiteId, Span), Vec<Comparison>>;

/// The variables that may be behind one push, each compared with one stage's block.
pub(crate) struct Host<'a> {
    variables: &'a [Variable],
    comparisons: &'a [Comparison],
    catalog: &'a Catalog,
    pairings: &'a Pairings,
    write: &'a Write,
    uses: &'a StageUse,
}

/// A variable that is sure to disagree with a block.
pub(crate) struct Mismatch<'a> {
    placed: Placed<'a>,
    namesakes: Vec<Option<usize>>,
    pub identity_with_block: u64,
    /// It is never empty. The first is the likeliest cause of the others.
    disagreements: Vec<Disagreement>,
    write: &'a Write,
    uses: &'a StageUse,
}

/// A number that is the same wherever an object of one declaration is pushed. Objects of a general type are told
/// apart by their names.
pub(crate) fn identity(variable: &Variable) -> u64 {
    let (mut hasher, object) = (DefaultHasher::new(), &variable.members[0]);
    (&object.type_name, &object.declared).hash(&mut hasher);
    if ownership::has_general_type(variable) {
        // Every other part is an index, and an array's elements are one bug.
        object.name.split(['[', ']']).step_by(2).for_each(|part| part.hash(&mut hasher));
    }
    hasher.finish() | 1
}

/// The same, but it also tells blocks apart, unless the type was made for this one. Mending that type then mends them all.
fn identity_with_block(variable: &Variable, members: &[Member<'_>], has_namesakes: bool) -> u64 {
    if has_namesakes && !ownership::has_general_type(variable) {
        return identity(variable);
    }
    let mut hasher = DefaultHasher::new();
    identity(variable).hash(&mut hasher);
    for member in members {
        (member.name, member.offset(), member.type_name()).hash(&mut hasher);
    }
    hasher.finish() | 1
}

/// Whether these bits are what an integer or a pointer looks like when it is taken for a float.
pub(crate) fn is_odd_float(bits: u32) -> bool {
    // Subnormal or NaN. Unlike the standard library's tests, these compile to vector instructions.
    let magnitude = (bits & 0x7fff_ffff) as i32;
    ((magnitude > 0) & (magnitude < f32::MIN_POSITIVE.to_bits() as i32))
        | (magnitude > f32::INFINITY.to_bits() as i32)
}

impl<'a> Host<'a> {
    /// `None` if no variable is known.
    pub fn of(
        write: &'a Write,
        uses: &'a StageUse,
        catalog: &'a Catalog,
        pairings: &'a Pairings,
    ) -> Option<Self> {
        let variables = catalog.sites.variables(write.has_variables.then_some(write.site)?);
        let key = (uses.program, uses.stage, write.site, write.span);
        let compare = || {
            variables.iter().map(|variable| Placed { variable, pushed: write.span }.compare(uses)).collect()
        };
        let comparisons = pairings.get(&key).unwrap_or_else(|| pairings.insert(key, compare()));
        (comparisons.len() == variables.len()).then_some(Self {
            variables,
            comparisons,
            catalog,
            pairings,
            write,
            uses,
        })
    }

    /// Those that could be the source. A type that is merely in reach must have the name of each member that is read.
    /// A variable that only shares a slot must have some name, if the one in scope has, unless it is a buffer of the push's size.
    fn candidates(&self) -> impl Iterator<Item = (Placed<'a>, &Comparison)> {
        let has_all_names = |comparison: &Comparison| {
            let members = self.uses.declared_members();
            let is_read = |member: &Member<'_>| {
                member.components().any(|it| it.overlaps(self.write.span) && self.uses.inside.overlaps(it))
            };
            comparison.namesakes.iter().flatten().count() >= 2
                && members
                    .iter()
                    .zip(&comparison.namesakes)
                    .all(|(member, it)| it.is_some() || !is_read(member))
        };
        let has_names = |comparison: &Comparison| comparison.namesakes.iter().any(Option::is_some);
        let is_buffer = |variable: &Variable| {
            variable.members[0].length != 1
                && Placed { variable, pushed: self.write.span }.is_untyped()
                && variable.members[0].size == self.write.span.len()
        };
        let all = self.variables.iter().zip(self.comparisons);
        let likely = all.filter(move |(variable, comparison)| match variable.evidence {
            Evidence::Reachable => has_all_names(comparison),
            Evidence::SharedSlot => {
                has_names(comparison) || !has_names(&self.comparisons[0]) || is_buffer(variable)
            }
            _ => true,
        });
        likely.map(|(variable, comparison)| (Placed { variable, pushed: self.write.span }, comparison))
    }

    /// Whether the host's type of some bytes is known.
    pub fn has_type_of(&self, span: Span) -> bool {
        self.candidates().next().is_some_and(|(placed, _)| {
            placed.scalars_in(span).any(|it| it.1.kind != host::ScalarKind::Untyped)
        })
    }

    /// How far the comparison of some bytes goes. A candidate without a type always fits, so one is enough to void it.
    pub fn coverage(&self, span: Span) -> Coverage {
        let is_typed = |(placed, _): (Placed<'_>, _)| {
            let (mut scalars, whole) = (placed.scalars_in(span).peekable(), placed.landing(0));
            // Bytes of the variable that have no scalar are its padding.
            let is_padding =
                scalars.peek().is_none() && whole.contains(&span.start.into()) && !placed.is_untyped();
            is_padding || scalars.any(|it| it.1.kind != host::ScalarKind::Untyped)
        };
        if self.candidates().map(is_typed).reduce(|a, b| a && b) != Some(true) {
            Coverage::None
        } else if self.uses.has_names {
            Coverage::Whole
        } else {
            Coverage::WithoutNames
        }
    }

    /// Whether every candidate's type disagrees, whatever the values are.
    pub fn is_suspect(&self) -> bool {
        self.candidates()
            .map(|(_, comparison)| !comparison.disagreements.is_empty())
            .reduce(|a, b| a && b)
            .unwrap_or(false)
    }

    /// Whether the push that a member really comes from has a variable of its name there.
    fn is_supplied_by_name(&self, member: usize, bank: &Bank) -> bool {
        let offset = self.uses.declared_members()[member].offset();
        let other = bank.writer(self.uses.stage, offset).filter(|write| write.command != self.write.command);
        other.and_then(|write| Host::of(write, self.uses, self.catalog, self.pairings)).is_some_and(|other| {
            other.candidates().any(|(placed, it)| {
                it.namesakes[member].is_some_and(|own| placed.landing(own).start == offset.into())
            })
        })
    }

    /// The disagreements of one candidate that stand, given what was pushed.
    fn confirm(&self, placed: Placed<'a>, comparison: &Comparison, bank: &Bank) -> Vec<Disagreement> {
        let (stage, has_names) = (self.uses.stage, comparison.namesakes.iter().any(Option::is_some));
        let mut has_odd_value = false;
        let mut stands = |it: &&Disagreement| match it.difference {
            _ if bank
                .writer(stage, it.read.start)
                .is_none_or(|write| write.command != self.write.command) =>
            {
                false
            }
            Difference::Moved => !self.is_supplied_by_name(it.member, bank),
            Difference::Kind { host, shader } if (host.size, shader.bytes) == (4, 4) => {
                // A value that makes sense only as the shader's kind was put there by a cast, on purpose.
                let bits = bank.value(stage, it.read).unwrap_or(0) as u32;
                let is_ordinary_float = (1e-6..1e7).contains(&f32::from_bits(bits).abs());
                let (fits_host, fits_shader) = if shader.kind == ScalarKind::Float {
                    (is_odd_float(bits), is_ordinary_float)
                } else {
                    (is_ordinary_float, is_odd_float(bits))
                };
                has_odd_value |= fits_host;
                !fits_shader && (bits != 0 || (has_names && !host.is_element))
            }
            _ => true,
        };
        let mut standing: Vec<_> = comparison.disagreements.iter().filter(&mut stands).cloned().collect();
        standing.dedup_by_key(|it| it.member);
        if placed.variable.evidence == Evidence::OptimisedPointer && !has_names && !has_odd_value {
            standing.clear();
        }
        standing
    }

    /// The likeliest variable, unless it or any other that could be the source fits.
    pub fn mismatch(&self, bank: &Bank) -> Option<Mismatch<'a>> {
        let mut all = self
            .candidates()
            .map(|(placed, comparison)| (placed, comparison, self.confirm(placed, comparison, bank)));
        let (placed, comparison, disagreements) = all.next().filter(|it| !it.2.is_empty())?;
        all.all(|it| !it.2.is_empty()).then(|| Mismatch {
            placed,
            namesakes: comparison.namesakes.clone(),
            identity_with_block: comparison.identity_with_block,
            disagreements,
            write: self.write,
            uses: self.uses,
        })
    }

    /// The member that lands on a byte, unless another variable could be the source.
    pub fn describe_byte(&self, offset: u32) -> Option<String> {
        let (placed, _) = self
            .candidates()
            .next()
            .filter(|_| self.candidates().all(|it| it.0.variable.evidence != Evidence::SharedSlot))?;
        let Some(index) = placed.member_at(offset) else {
            return placed.landing(0).contains(&offset.into()).then(|| "padding".into());
        };
        let (member, start) = (&placed.variable.members[index], placed.landing(index).start);
        let from = if start == offset.into() { String::new() } else { format!(", from byte {start}") };
        Some(crate::base::printable(&format!("{} {}{from}", member.type_name, member.name)))
    }
}

impl Mismatch<'_> {
    /// The first bytes that show it.
    pub fn span(&self) -> Span {
        self.disagreements[0].read
    }

    pub fn identity(&self) -> u64 {
        identity(self.placed.variable)
    }

    /// Whether some bytes are wrong or missing because of it.
    pub fn explains(&self, span: Span) -> bool {
        let members = self.uses.declared_members();
        let shifts = |it: &Disagreement| !matches!(it.difference, Difference::Kind { host, shader } if host.size == shader.bytes);
        self.disagreements.iter().any(|it| {
            let follows_the_push =
                shifts(it) && span.start >= self.write.span.end && span.start < self.write.span.end + 16;
            follows_the_push || members[it.member].components().any(|own| own.overlaps(span))
        })
    }
}
