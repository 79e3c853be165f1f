//! What a rule at a draw is made of, and what it is shown.
//!
//! Games draw millions of times with few different states. So a rule first finds *suspects* in the [`State`], which has
//! no pushed values, and that result is kept for as long as the state lasts. Only suspects are looked at for each draw.

use super::{DrawContext, Memory, Words};
use crate::base::{ByteSet, Span};
use crate::catalog::{Catalog, CompatibilityClass, Program, StageUse};
use crate::host::{is_odd_float, is_ordinary_float};
use crate::rules::{DrawStep, Fault, Rule, Severity};
use crate::state::{Bank, Sets, Write};
use pcreplay_formats::Stage;

pub(crate) struct DrawCheck {
    pub find: fn(&State<'_>, &mut Found),
    pub confirm: Confirm,
    pub vuid: fn(&DrawStep<'_>, &Fault) -> Option<String>,
    /// Puts the first fault of its stage into words.
    pub explain: fn(&DrawStep<'_>, &Fault) -> Option<Words>,
    /// Whether pushing the draw's ranges again through its own layout mends it. `--fix` does that.
    pub is_mended_by_pushing: bool,
}

/// How a suspect becomes a fault at one draw.
pub(crate) enum Confirm {
    Always,
    /// It depends on the values, or on which command pushed them.
    FromValues(fn(&Suspect, &DrawContext<'_>) -> Option<Blame>),
    /// The same, but only a word that looks like the other kind can break it. Most draws have such suspects, and no such word.
    FromOddValues(fn(&Suspect, &DrawContext<'_>) -> Option<Blame>),
    /// It also depends on the submit, so a recording that is submitted again has to be judged again.
    AtSubmit(fn(&Suspect, &DrawContext<'_>) -> Option<Blame>),
}

/// The bytes that break a rule, and the write that is to blame.
pub(crate) struct Blame {
    pub span: Span,
    pub culprit: Option<Write>,
    /// Unless it is 0, the faults that have it are one finding, whatever draws they are in.
    pub identity: u64,
    /// How bad it is, where the rule's own severity doesn't hold.
    pub severity: Option<Severity>,
}

impl Blame {
    pub fn new(span: Span, culprit: Option<Write>) -> Self {
        Self { span, culprit, identity: 0, severity: None }
    }
}

/// Some bytes that may break a rule.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Suspect {
    pub stage: Option<Stage>,
    pub span: Span,
    /// The write to blame, by its place in the bank.
    pub writer: Option<usize>,
    /// Whether its words are read as integers, where the rule looks for odd values.
    pub is_integer: bool,
}

pub(crate) type Found = Vec<Suspect>;

impl Suspect {
    pub const WHOLE_DRAW: Self =
        Self { stage: None, span: Span { start: 0, end: 0 }, writer: None, is_integer: false };

    /// Whether one of its words may be odd. A search that doesn't stop early runs on whole vectors.
    pub fn has_odd_value(&self, bank: &Bank) -> bool {
        let bytes = self.writer.map_or(&[][..], |writer| bank.bytes(writer, self.span));
        let words = bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
        if self.is_integer {
            words.fold(false, |any, it| any | is_ordinary_float(it))
        } else {
            words.fold(false, |any, it| any | is_odd_float(it))
        }
    }

    pub fn bytes(stage: Stage, span: Span, writer: Option<usize>) -> Self {
        Self { stage: Some(stage), span, writer, is_integer: false }
    }
}

/// Some bytes of one stage that all have one writer.
pub(crate) struct Read<'a> {
    pub uses: &'a StageUse,
    pub span: Span,
    /// `None` if the bytes are unset.
    pub write: Option<&'a Write>,
    /// That write's place in the bank.
    pub writer: Option<usize>,
}

impl From<Read<'_>> for Suspect {
    fn from(read: Read<'_>) -> Self {
        Self::bytes(read.uses.stage, read.span, read.writer)
    }
}

/// The bound shaders and the bank's [shape](Bank::shape). A rule must not look at a write's value or command here.
pub(crate) struct State<'a> {
    pub program: Option<&'a Program>,
    pub stages: &'a [StageUse],
    pub bank: &'a Bank,
    pub sets: &'a Sets,
    pub catalog: &'a Catalog,
    pub memory: &'a Memory,
    /// The ranges of the layout that the last push for the draw's bind point went through.
    pub last_push: Option<CompatibilityClass>,
    /// What earlier rules have found.
    pub(super) suspects: &'a [(Rule, Suspect)],
}

impl<'a> State<'a> {
    /// All that the stages read inside their ranges.
    pub fn reads(&self) -> impl Iterator<Item = Read<'a>> {
        self.stages.iter().flat_map(|uses| self.runs(uses, &uses.inside))
    }

    /// Splits some bytes of a stage by their writers.
    pub fn runs(&self, uses: &'a StageUse, bytes: &'a ByteSet) -> impl Iterator<Item = Read<'a>> {
        let runs = bytes.spans().iter().flat_map(|&span| self.bank.runs(uses.stage, span));
        let write = |writer: Option<usize>| writer.map(|index| &self.bank.writes()[index]);
        runs.map(move |(span, writer)| Read { uses, span, write: write(writer), writer })
    }

    pub fn reads_anything(&self) -> bool {
        self.stages.iter().any(|uses| !uses.reads.is_empty())
    }

    /// Whether an earlier rule has a suspect.
    pub fn breaks(&self, rule: Rule) -> bool {
        self.suspects.iter().any(|(found, _)| *found == rule)
    }
}
