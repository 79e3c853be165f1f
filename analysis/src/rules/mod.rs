//! The rules: what they are called, what breaks them, and how that is put in words.

mod calls;
mod draws;
mod explain;

pub(crate) use calls::{CallFaults, check_push};
pub use draws::{Fault, Judgement};
pub(crate) use draws::{Judge, Occasion};
pub use explain::Problem;
pub(crate) use explain::{Topic, topics};

use std::fmt;

/// A rule. `docs/rules.md` describes each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Rule {
    NoPipeline,
    MixedRanges,
    OutOfRange,
    IncompatibleLayout,
    Unset,
    SharedBank,
    StaleRange,
    LastPush,
    DanglingAddress,
    /// A draw that can't be judged. It is a finding, but not one of the draw's rules.
    Unknown,
    BadPush,
    BadLayout,
    Over128,
}

impl Rule {
    const NAMED: [(Self, &'static str); 13] = [
        (Self::NoPipeline, "no-pipeline"),
        (Self::MixedRanges, "mixed-ranges"),
        (Self::OutOfRange, "out-of-range"),
        (Self::IncompatibleLayout, "incompatible-layout"),
        (Self::Unset, "unset"),
        (Self::SharedBank, "shared-bank"),
        (Self::StaleRange, "stale-range"),
        (Self::LastPush, "last-push"),
        (Self::DanglingAddress, "dangling-address"),
        (Self::Unknown, "unknown"),
        (Self::BadPush, "bad-push"),
        (Self::BadLayout, "bad-layout"),
        (Self::Over128, "over-128"),
    ];

    /// Every rule.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::NAMED.iter().map(|named| named.0)
    }

    /// The name that reports and JSON use.
    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].1
    }

    /// How bad it is to break it, on a device with or without the maintenance4 feature.
    pub fn severity(self, maintenance4: bool) -> Severity {
        match self {
            Self::Unset if maintenance4 => Severity::Warning,
            Self::SharedBank | Self::StaleRange | Self::LastPush | Self::DanglingAddress => Severity::Warning,
            Self::Unknown | Self::Over128 => Severity::Note,
            _ => Severity::Error,
        }
    }
}

/// How bad a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub enum Severity {
    Note,
    Warning,
    Error,
}

/// What is said of a draw, from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub enum Verdict {
    #[default]
    Valid,
    Warning,
    Unknown,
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
