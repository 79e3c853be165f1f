//! The host's type behind a push, in three steps: [`pairing`] finds the types, [`comparing`] finds where one differs from a
//! block, and [`cause`] says why. This file decides whether a difference is certain enough to report.

mod cause;
mod clues;
mod comparing;
mod constant_mistakes;
mod constants;
mod conventions;
mod coverage;
mod filling;
mod layouts;
mod ownership;
mod pairing;
mod places;
mod pointees;
mod structs;

pub use cause::HostCause;
pub(crate) use cause::{describe_object, short_push};
pub(crate) use clues::{is_odd_float, is_ordinary_float};
pub(crate) use constants::Specialized;
pub(crate) use conventions::Name;
pub(crate) use coverage::Coverage;
pub use coverage::{ComparedConstants, HostTypes, NotCompared, Reason};
pub(crate) use filling::{Filling, Given};
pub use filling::{Outcome, PairedStruct};
pub use pairing::HostType;
pub(crate) use pairing::nearest;
pub use places::{Site, describe_frame, is_in_library, place_of, short_place};
pub(crate) use pointees::pointee_cause;
pub(crate) use structs::Structs;
pub use structs::Tie;

use crate::base::Span;
use crate::catalog::{Catalog, StageUse};
use crate::shader::Member;
use crate::state::{Bank, Write};
use clues::{Support, looks_like};
use comparing::{Comparison, Difference, Disagreement, Placed};
use elsa::sync::FrozenMap;
use pairing::{Candidate, Pairing};
use pcreplay_formats::sites::{self as host, Evidence, Variable};
use pcreplay_formats::{SiteId, Stage, limits};
use std::hash::{DefaultHasher, Hash, Hasher};

/// A program's id and one of its stages, a push's site and bytes, and the revision of what the trace says of types.
type PairingKey = (u32, Stage, SiteId, Span, usize);

/// The pairings that have been made.
#[derive(Default)]
pub(crate) struct Pairings {
    pub from_user: Vec<HostType>,
    known: FrozenMap<PairingKey, Vec<Candidate>>,
}

/// The types that may be behind one push, each compared with one stage's block.
pub(crate) struct Host<'a> {
    /// It is never empty.
    candidates: &'a [Candidate],
    catalog: &'a Catalog,
    pairings: &'a Pairings,
    write: &'a Write,
    uses: &'a StageUse,
}

/// A type that is sure to disagree with a block.
pub(crate) struct Mismatch<'a> {
    placed: Placed<'a>,
    pub comparison: &'a Comparison,
    /// The first is the likeliest cause of the others. For a push it is never empty.
    disagreements: Vec<Disagreement>,
    /// The push's command, unless the type was never seen to be pushed.
    push: Option<u64>,
    uses: &'a StageUse,
}

impl Pairings {
    pub fn new(from_user: Vec<HostType>) -> Self {
        Self { from_user, ..Self::default() }
    }

    fn candidates(&self, site: SiteId, pushed: Span, uses: &StageUse, catalog: &Catalog) -> &[Candidate] {
        let key = (uses.program, uses.stage, site, pushed, catalog.sites.revision);
        let pair = || {
            Pairing { site, pushed, uses, members: uses.declared_members(), catalog }
                .candidates(&self.from_user)
        };
        self.known.get(&key).unwrap_or_else(|| self.known.insert(key, pair()))
    }

    /// The type that fits a stage's block, for a push that no address tells the type of.
    pub fn fitting_type(&self, uses: &StageUse, pushed: Span, catalog: &Catalog) -> Option<&Variable> {
        let first = self
            .candidates(SiteId::NONE, pushed.within(Span::sized(0, limits::BANK_BYTES)), uses, catalog)
            .first();
        first.filter(|it| it.is_credible()).map(|it| &it.variable)
    }
}

/// A number that is the same wherever an object of one declaration is pushed. Objects of a general type are told
/// apart by their names.
pub(crate) fn identity(variable: &Variable) -> u64 {
    let (mut hasher, object) = (DefaultHasher::new(), &variable.members[0]);
    (&object.type_name, &object.declared).hash(&mut hasher);
    // A PDB gives a variable no line.
    if ownership::has_general_type(variable) || (object.is_leaf && object.declared.is_none()) {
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

impl<'a> Host<'a> {
    /// `None` if no type is known.
    pub fn of(
        write: &'a Write,
        uses: &'a StageUse,
        catalog: &'a Catalog,
        pairings: &'a Pairings,
    ) -> Option<Self> {
        let site = if write.has_variables { write.site } else { SiteId::NONE };
        let candidates = pairings.candidates(site, write.span, uses, catalog);
        (!candidates.is_empty()).then_some(Self { candidates, catalog, pairings, write, uses })
    }

    fn placed(&self, candidate: &'a Candidate) -> Placed<'a> {
        Placed { variable: &candidate.variable, pushed: self.write.span }
    }

    /// The likeliest type, unless it may have been converted on its way.
    fn likeliest(&self) -> Option<(Placed<'a>, &'a Comparison)> {
        let first = self.candidates.first().filter(|it| it.is_credible())?;
        Some((self.placed(first), &first.comparison))
    }

    /// The variable and the member that it starts inside, if all of it is pushed and it runs on into the next member.
    pub fn split(&self) -> Option<(&'a Variable, usize)> {
        let [only] = self.candidates else { return None };
        Some((
            &only.variable,
            only.comparison
                .split_member
                .filter(|_| only.fits() && only.variable.evidence == Evidence::Address)?,
        ))
    }

    /// Whether the host's type of some bytes is known. A variable that merely has a member's name may not be what was pushed.
    pub fn has_type_of(&self, span: Span) -> bool {
        self.likeliest()
            .filter(|it| it.0.variable.evidence != Evidence::Names || !it.0.variable.members[0].is_leaf)
            .is_some_and(|(placed, _)| {
                placed.scalars_in(span).any(|it| it.1.kind != host::ScalarKind::Untyped)
            })
    }

    /// How far the comparison of some bytes goes. A candidate without a type always fits, so one is enough to void it.
    pub fn coverage(&self, span: Span) -> Coverage {
        let is_typed = |candidate: &'a Candidate| {
            let placed = self.placed(candidate);
            let (mut scalars, whole) = (placed.scalars_in(span).peekable(), placed.landing(0));
            // Bytes of the variable that have no scalar are its padding.
            let is_padding =
                scalars.peek().is_none() && whole.contains(&span.start.into()) && !placed.is_untyped();
            let is_namesake = placed
                .member_at(span.start)
                .is_some_and(|it| it > 0 && candidate.comparison.namesakes.contains(&Some(it)));
            is_padding || is_namesake || scalars.any(|it| it.1.kind != host::ScalarKind::Untyped)
        };
        let mut possible = self.candidates.iter().filter(|it| it.is_credible()).peekable();
        if possible.peek().is_none() {
            Coverage::IfAccused
        } else if !possible.all(is_typed) {
            Coverage::None
        } else if self.uses.has_names {
            Coverage::Whole
        } else {
            Coverage::WithoutNames
        }
    }

    /// Whether every candidate's type disagrees, whatever the values are.
    pub fn is_suspect(&self) -> bool {
        !self.candidates.iter().any(Candidate::fits)
    }

    /// Whether the push that a member really comes from has a variable of its name there.
    fn is_supplied_by_name(&self, member: usize, bank: &Bank) -> bool {
        let offset = self.uses.declared_members()[member].offset();
        let other = bank.writer(self.uses.stage, offset).filter(|write| write.command != self.write.command);
        other.and_then(|write| Host::of(write, self.uses, self.catalog, self.pairings)).is_some_and(|other| {
            other.candidates.iter().any(|it| {
                it.comparison.namesakes[member]
                    .is_some_and(|own| other.placed(it).landing(own).start == offset.into())
            })
        })
    }

    /// Some bytes of the push, unless a later one has overwritten them.
    fn value(&self, span: Span, bank: &Bank) -> Option<u64> {
        bank.writer(self.uses.stage, span.start).filter(|write| write.command == self.write.command)?;
        bank.value(self.uses.stage, span)
    }

    /// The disagreements of one candidate that stand, given what was pushed.
    fn confirm(&self, Candidate { variable, comparison, .. }: &Candidate, bank: &Bank) -> Vec<Disagreement> {
        let (has_names, mut has_odd_value) = (comparison.has_namesakes(), false);
        let mut stands = |it: &&Disagreement| match (it.difference, self.value(it.read, bank)) {
            (_, None) => false,
            (Difference::Moved, _) => !self.is_supplied_by_name(it.member, bank),
            (Difference::Kind { host, shader }, Some(bits)) if (host.size, shader.bytes) == (4, 4) => {
                // A value that makes sense only as the shader's kind was put there by a cast, on purpose.
                let (fits_host, fits_shader) = looks_like(bits as u32, shader.kind);
                has_odd_value |= fits_host;
                !fits_shader && (bits != 0 || (has_names && !host.is_element))
            }
            _ => true,
        };
        let mut standing: Vec<_> = comparison.disagreements.iter().filter(&mut stands).cloned().collect();
        standing.dedup_by_key(|it| it.member);
        if variable.evidence == Evidence::OptimisedPointer && !has_names && !has_odd_value {
            standing.clear();
        }
        standing
    }

    /// The likeliest type that the bytes don't clear, unless any that could be the source fits.
    pub fn mismatch(&self, bank: &Bank) -> Option<Mismatch<'a>> {
        let mut accused = None;
        for candidate in self.candidates {
            let support = candidate
                .clues
                .as_ref()
                .map_or(Support::BorneOut, |clues| clues.weigh(|span| self.value(span, bank)));
            if support == Support::Cleared {
                continue;
            }
            let disagreements = Some(self.confirm(candidate, bank)).filter(|it| !it.is_empty())?;
            // A type in merged code was pushed as it is, if it is the source at all.
            if accused.is_none()
                && (support == Support::BorneOut || candidate.variable.evidence == Evidence::MergedCode)
            {
                let (placed, comparison) = (self.placed(candidate), &candidate.comparison);
                accused = Some(Mismatch {
                    placed,
                    comparison,
                    disagreements,
                    push: Some(self.write.command),
                    uses: self.uses,
                });
            }
        }
        accused
    }

    /// The member that lands on a byte, unless another variable could be the source.
    pub fn describe_byte(&self, offset: u32, bank: &Bank) -> Option<String> {
        let placed = self.likeliest().map(|it| it.0).or_else(|| Some(self.mismatch(bank)?.placed))?;
        self.candidates.iter().all(|it| it.variable.evidence != Evidence::SharedSlot).then_some(())?;
        let Some(index) = placed.member_at(offset) else {
            return placed.landing(0).contains(&offset.into()).then(|| "padding".into());
        };
        let (member, start) = (&placed.variable.members[index], placed.landing(index).start);
        let part = if start == offset.into() {
            String::new()
        } else {
            format!("byte {} of ", i64::from(offset) - start)
        };
        Some(crate::base::printable(&format!("{part}{} {}", member.type_name, member.name)))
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
            let follows_the_push = shifts(it)
                && span.start >= self.placed.pushed.end
                && !self.uses.reads.overlaps(Span { start: self.placed.pushed.end, end: span.start });
            follows_the_push || members[it.member].components().any(|own| own.overlaps(span))
        })
    }
}
