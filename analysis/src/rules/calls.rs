//! What a rule at a push or at a layout is made of, and what it is shown.

use super::{Check, Creation, Words};
use crate::base::{ByteSet, Span};
use crate::catalog::{Catalog, CompatibilityClass};
use crate::rules::{Rule, Severity, Step};
use pcreplay_formats::sites::Variable;
use pcreplay_formats::{BindPoint, DeviceId, Event, Origin, PushHeader, Range, Stage, Stages};
use std::sync::Arc;

pub(crate) struct CallCheck<C: 'static> {
    pub clauses: &'static [Clause<C>],
    /// Given a clause's ending.
    pub vuid: fn(&str, CallForm) -> Option<String>,
    /// Says more than a clause's own text can, given the clause's ending.
    pub refine: Refine,
}

/// Which of several calls with the same rules was made.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CallForm {
    Older,
    /// `vkCmdPushConstants2`, or the creation of a shader object.
    Newer,
    PushData,
}

pub(crate) type Refine = fn(&Step<'_>, &str, &mut Words) -> Option<()>;

/// One way to break a rule. Each is a finding of its own.
pub(crate) struct Clause<C> {
    pub is_broken: fn(&C) -> bool,
    pub text: ClauseText,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct ClauseText {
    /// The end of its VUID.
    pub ending: &'static str,
    /// It completes a sentence whose subject is the push or the layout.
    pub wrong: &'static str,
    pub fix: &'static str,
}

/// A table of clauses, each as `"ending" if condition => "what is wrong", "what to do";`.
macro_rules! clauses {
    ($call:ident: $($ending:literal if $condition:expr => $wrong:literal, $fix:literal;)*) => {
        &[$(Clause {
            is_broken: |$call| $condition,
            text: $crate::rules::calls::ClauseText { ending: $ending, wrong: $wrong, fix: $fix },
        }),*]
    };
}

pub(crate) use clauses;

fn limit(device: DeviceId, catalog: &Catalog) -> u64 {
    catalog.device(device).map_or(u64::MAX, |device| device.max_push_constants_size.into())
}

/// Whether a stage's ranges have all of some bytes.
pub(crate) fn covers(ranges: &[Range], stage: Stage, span: Span) -> bool {
    let covered = ranges.iter().filter(|range| range.stages.has(stage)).map(Span::from).collect();
    ByteSet::from_iter([span]).without(&covered).is_empty()
}

/// Whether a push overlaps a range, and leaves out one of its stages.
pub(crate) fn omits_a_stage(push: &Range, range: &Range) -> bool {
    Span::from(push).overlaps(range.into()) && !(range.stages & Stages::KNOWN).without(push.stages).is_empty()
}

pub(crate) struct PushCall {
    pub header: PushHeader,
    pub origin: Origin,
    /// The stages that it takes effect for: those that it names and that its queue family has.
    pub stages: Stages,
    /// Its layout's ranges. `None` if the layout is unknown.
    pub ranges: Option<Arc<[Range]>>,
    pub has_foreign_layout: bool,
    pub is_in_video_scope: bool,
    pub runs_past_variable: bool,
    /// The device's `maxPushConstantsSize`, or its `maxPushDataSize`.
    pub limit: u64,
}

impl PushCall {
    pub fn new(header: PushHeader, origin: Origin, is_in_video_scope: bool, catalog: &Catalog) -> Self {
        let mut usable = Stages::NONE;
        if origin.graphics {
            usable = BindPoint::Graphics.stages() | BindPoint::SubpassShading.stages();
        }
        if origin.compute {
            usable = usable | BindPoint::Compute.stages() | BindPoint::RayTracing.stages();
        }
        let layout = catalog.layouts.get(&header.layout);
        Self {
            header,
            origin,
            stages: header.stages & usable,
            ranges: layout.map(|layout| catalog.ranges(layout.class).into()),
            has_foreign_layout: layout.is_some_and(|layout| layout.device != origin.device),
            is_in_video_scope,
            runs_past_variable: false,
            limit: if header.is_data() {
                catalog.push_data_limit(origin.device).map_or(u64::MAX, u64::from)
            } else {
                limit(origin.device, catalog)
            },
        }
    }

    /// Whether a push runs past each variable that it may have come from.
    pub fn runs_past(variables: &[Variable]) -> bool {
        !variables.is_empty() && variables.iter().all(|variable| variable.overrun.is_some())
    }

    pub fn span(&self) -> Span {
        Span::sized(self.header.offset, self.header.size)
    }

    pub fn faults(&self) -> CallFaults {
        CallFaults::of(
            |check, clause| matches!(check, Check::Push(check) if (check.clauses[clause].is_broken)(self)),
        )
    }
}

/// The creation of a layout or a shader object.
pub(crate) struct RangesCall {
    pub ranges: Vec<Range>,
    /// The device's `maxPushConstantsSize`.
    pub limit: u64,
}

impl RangesCall {
    pub fn any(&self, is_wrong: impl Fn(&Range) -> bool) -> bool {
        self.ranges.iter().any(is_wrong)
    }

    pub fn reaches_past(&self, end: u64) -> bool {
        self.any(|range| u64::from(range.offset) + u64::from(range.size) > end)
    }
}

/// A clause of a rule, by its place among the rule's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BrokenClause {
    pub rule: Rule,
    index: usize,
}

impl BrokenClause {
    fn all() -> impl Iterator<Item = Self> {
        Rule::all().flat_map(|rule| {
            let count = match &rule.definition().check {
                Check::Push(check) => check.clauses.len(),
                Check::Ranges(check) => check.clauses.len(),
                Check::Creation(_) => 1,
                _ => 0,
            };
            (0..count).map(move |index| Self { rule, index })
        })
    }

    /// Its text, its VUID for one form of the call, and what says more of it.
    pub fn describe(self, form: CallForm) -> Option<(&'static ClauseText, Option<String>, Refine)> {
        let (text, vuid, refine) = match &self.rule.definition().check {
            Check::Push(check) => (&check.clauses[self.index].text, check.vuid, check.refine),
            Check::Ranges(check) => (&check.clauses[self.index].text, check.vuid, check.refine),
            _ => return None,
        };
        Some((text, vuid(text.ending, form), refine))
    }
}

/// The clauses that one call breaks, with a bit for each clause of all rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CallFaults(u64);

impl CallFaults {
    pub const NONE: Self = Self(0);

    fn of(is_broken: impl Fn(&Check, usize) -> bool) -> Self {
        let bits = BrokenClause::all()
            .enumerate()
            .map(|(bit, it)| u64::from(is_broken(&it.rule.definition().check, it.index)) << bit);
        Self(bits.sum())
    }

    /// The faults of a layout's or shader object's ranges.
    pub fn of_ranges(ranges: &[Range], device: DeviceId, catalog: &Catalog) -> Self {
        let call = RangesCall { ranges: ranges.to_vec(), limit: limit(device, catalog) };
        Self::of(
            |check, clause| matches!(check, Check::Ranges(check) if (check.clauses[clause].is_broken)(&call)),
        )
    }

    /// The faults of the object that an event creates.
    pub fn of_creation(creation: &Creation<'_>) -> Self {
        let catalog = creation.catalog;
        let of_ranges = match creation.event {
            Event::CreateLayout(layout) => return Self::of_ranges(&layout.ranges, layout.device, catalog),
            Event::CreateShaderObject(object) => Self::of_ranges(&object.ranges, object.device, catalog),
            Event::CreatePipeline(_) | Event::CreateIndirectLayout(_) | Event::StraySpecialization(_) => {
                Self::NONE
            }
            _ => return Self::NONE,
        };
        of_ranges
            .and(Self::of(|check, _| matches!(check, Check::Creation(check) if !check(creation).is_empty())))
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = BrokenClause> {
        let bits = (0..u64::BITS - self.0.leading_zeros()).zip(BrokenClause::all());
        bits.filter(move |(bit, _)| self.0 >> bit & 1 == 1).map(|(_, clause)| clause)
    }
}

impl Catalog {
    /// Whether making a layout with this class's ranges is an error on `device`.
    pub fn is_faulty(&self, class: CompatibilityClass, device: DeviceId) -> bool {
        let mut faults = CallFaults::of_ranges(self.ranges(class), device, self).iter();
        class == CompatibilityClass::UNKNOWN
            || faults.any(|clause| clause.rule.severity(false) == Severity::Error)
    }
}
