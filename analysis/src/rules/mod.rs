//! The rules. [`all`] has a file for each, and the other modules run them and put their results into words.

mod all;
mod calls;
mod creation;
mod draws;
mod judge;
mod phrases;
mod problem;
mod pushes;
mod step;
mod words;

pub use all::Rule;
pub(crate) use calls::{CallFaults, PushCall};
pub(crate) use creation::Creation;
pub(crate) use judge::{DrawContext, Judge, Memory};
pub use judge::{Fault, Judgement};
pub use problem::Problem;
pub(crate) use problem::{Topic, topics};
pub(crate) use pushes::PushJudge;
pub(crate) use step::Judged;
pub use step::{DrawStep, Scope, ScopeKind, Step, What, Word};

use calls::{CallCheck, RangesCall};
use creation::CreationCheck;
use draws::DrawCheck;
use std::fmt;
use words::Words;

/// What a rule's file needs.
mod prelude {
    pub(crate) use super::calls::{
        CallCheck, CallForm, Clause, PushCall, RangesCall, clauses, covers, omits_a_stage,
    };
    pub(crate) use super::creation::{Broken, Creation};
    pub(crate) use super::draws::{Blame, Confirm, DrawCheck, Found, Read, State, Suspect};
    pub(crate) use super::phrases::Phrases;
    pub(super) use super::{Check, Definition, DrawContext, Words, rule};
    pub use crate::base::{ByteSet, Span};
    pub(crate) use crate::base::{capitalised, some_of};
    pub use crate::catalog::StageUse;
    pub use crate::host::Site;
    pub use crate::rules::{DrawStep, Fault, Rule, Severity, Step};
    pub use crate::state::Role;
    pub use pcreplay_formats::{PipelineId, Range, Stage, Stages};
}

/// All that makes a rule. No part has a default, so a rule that lacks one does not compile.
pub(crate) struct Definition {
    name: &'static str,
    /// Given whether the device has the maintenance4 feature on.
    severity: fn(bool) -> Severity,
    check: Check,
    /// The lines of its section of `docs/rules.md`, in Markdown. The first sentence also stands alone in lists.
    manual: &'static [&'static str],
}

/// Defines a file's rule. The doc comment is the rule's manual.
macro_rules! rule {
    ($(#[doc = $line:literal])+ $($part:ident: $value:expr,)*) => {
        pub const RULE: Definition = Definition { manual: &[$($line),+], $($part: $value),* };
    };
}

use rule;

/// Where a rule is checked, and how.
pub(crate) enum Check {
    Draw(DrawCheck),
    Push(CallCheck<PushCall>),
    /// At the creation of a layout or a shader object.
    Ranges(CallCheck<RangesCall>),
    /// At the creation of a pipeline, a shader object or a layout of generated commands.
    Creation(CreationCheck),
    /// At a draw that the other rules can't judge. The function is given the reason.
    Unjudged(fn(&DrawStep<'_>, &str) -> Words),
}

impl Rule {
    pub fn all() -> impl Iterator<Item = Self> {
        all::ALL.iter().copied()
    }

    fn definition(self) -> &'static Definition {
        &all::DEFINITIONS[self as usize]
    }

    fn draw_check(self) -> Option<&'static DrawCheck> {
        if let Check::Draw(check) = &self.definition().check { Some(check) } else { None }
    }

    /// The name that reports and JSON use.
    pub fn name(self) -> &'static str {
        self.definition().name
    }

    /// How bad it is to break it, on a device with or without the maintenance4 feature.
    pub fn severity(self, maintenance4: bool) -> Severity {
        (self.definition().severity)(maintenance4)
    }

    /// What breaks it and how to fix that, with examples, in Markdown.
    pub fn manual(self) -> String {
        let lines = self.definition().manual.iter().map(|line| line.strip_prefix(' ').unwrap_or(line));
        lines.collect::<Vec<_>>().join("\n")
    }

    pub(crate) fn is_mended_by_pushing(self) -> bool {
        self.draw_check().is_some_and(|check| check.is_mended_by_pushing)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    /// It fails nothing.
    Note,
    /// It fails a strict check.
    Warning,
    /// It fails every check.
    Error,
}

/// What is said of a draw, from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Verdict {
    /// It breaks no rule.
    #[default]
    Valid,
    /// It breaks only rules that are warnings.
    Warning,
    /// It can't be judged in full, and no part of it is invalid.
    Unknown,
    /// It breaks a rule that is an error.
    Invalid,
}

impl Severity {
    /// The name that reports and JSON use.
    pub fn name(self) -> &'static str {
        ["note", "warning", "error"][self as usize]
    }
}

impl Verdict {
    /// The name that reports and JSON use.
    pub fn name(self) -> &'static str {
        ["valid", "warning", "unknown", "invalid"][self as usize]
    }
}

macro_rules! display_as_name {
    ($($type:ty),*) => {$(
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }
    )*};
}

display_as_name!(Rule, Severity, Verdict);
