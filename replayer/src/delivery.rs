//! What a device delivered to one draw.

use pcreplay_analysis::{DrawStep, Source, Span, Verdict, Word};
use std::fmt;

/// Why a draw was not run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Skip {
    /// Running it would be undefined behaviour in itself.
    Undefined,
    /// Its layout breaks a rule.
    FaultyLayout,
    /// What its shaders read isn't known.
    Unknown,
    /// The device has none of its stages.
    Unsupported,
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Undefined => "running it would be undefined behaviour",
            Self::FaultyLayout => "its layout is faulty",
            Self::Unknown => "it can't be analysed",
            Self::Unsupported => "the device lacks its stages",
        })
    }
}

/// The likely reason that a word arrived with another value than was pushed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// The draw is valid, and nothing in the trace explains the value.
    DriverFault,
    /// The driver keeps one bank for all stages.
    SharedBank,
    /// The driver reads the specification strictly, as a warning said it might.
    StrictReading,
    /// The draw is invalid, so any value is allowed.
    InvalidDraw,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::DriverFault => "a driver fault",
            Self::SharedBank => "one bank for all stages",
            Self::StrictReading => "the draw's warning",
            Self::InvalidDraw => "an invalid draw",
        })
    }
}

/// What a device delivered to one draw.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    /// For each of [`DrawStep::words`], what the shader received. `None` where that wasn't run.
    pub observed: Vec<Option<u32>>,
    /// Why the draw was not run, if it wasn't.
    pub skipped: Option<Skip>,
    /// Whether its layout is past the device's limit, and ran in windows that fit.
    pub windowed: bool,
    /// Whether it reads push data, which went through push constants since the device has no descriptor heaps.
    pub as_constants: bool,
}

impl Delivery {
    /// Gives `each` every word that the draw reads, and what was observed of it.
    pub fn words<'a>(&self, draw: &DrawStep<'a>, mut each: impl FnMut(Word<'a>, Option<u32>)) {
        let mut observed = self.observed.iter();
        // Nothing stands in for the GPU's own pushes, so what lies in their place means nothing.
        let was_run = |word: &Word<'_>| word.writer.is_none_or(|write| write.has_value());
        draw.words(|word| each(word, observed.next().copied().flatten().filter(|_| was_run(&word))));
    }

    /// Why `word` arrived as `observed`, if that is not what was pushed. A faulty push is never issued, and never counts.
    pub fn fault(draw: &DrawStep<'_>, word: &Word<'_>, observed: Option<u32>) -> Option<Cause> {
        let (pushed, observed) = (word.value?, observed?);
        if (pushed ^ observed) & word.mask == 0 || word.writer?.source != Source::Push {
            return None;
        }
        let span = Span::sized(word.offset, 4);
        let holds_it =
            |stage| stage != word.stage && draw.machine.bank().value(stage, span) == Some(observed.into());
        let is_later =
            |write: &&pcreplay_analysis::Write| Some(write.command) > word.writer.map(|own| own.command);
        let mut later =
            draw.machine.bank().writes().iter().filter(is_later).filter(|write| write.span.overlaps(span));
        Some(match draw.judgement.verdict {
            Verdict::Invalid => Cause::InvalidDraw,
            _ if later.any(|write| write.stages.iter().any(holds_it)) => Cause::SharedBank,
            Verdict::Valid => Cause::DriverFault,
            _ => Cause::StrictReading,
        })
    }
}
