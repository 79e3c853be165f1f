//! What only a pass over the whole trace can tell: the findings, and where they lie.

use super::sweep::Sweep;
use super::{Letters, PAGE, Timeline};
use pcreplay_analysis::{Severity, Summary, What};
use pcreplay_formats::Result;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

const EARLY_COMMANDS: u64 = 64 * PAGE;

/// How many commands have a problem, by the severity of their worst.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally([u64; 3]);

impl Tally {
    pub fn add(&mut self, severity: Severity) {
        self.0[severity as usize] += 1;
    }

    /// The counts that aren't 0, worst first.
    pub fn counts(self) -> impl Iterator<Item = (Severity, u64)> {
        let counted = move |severity| (severity, self.0[severity as usize]);
        [Severity::Error, Severity::Warning, Severity::Note]
            .into_iter()
            .map(counted)
            .filter(|count| count.1 > 0)
    }
}

#[derive(Default)]
pub struct Survey {
    pub summary: Summary,
    pub tally: Tally,
    frames: BTreeMap<u64, Tally>,
    /// The worst in each page that has a problem.
    pages: BTreeMap<u64, Severity>,
    /// The problems of the first commands one by one, since a small trace has too few pages for the strip.
    early: BTreeMap<u64, Severity>,
    sweep: Sweep,
    submit: Range<u64>,
}

impl Survey {
    pub fn advance(
        &mut self,
        timeline: &mut Timeline,
        letters: &mut Letters,
        deadline: Instant,
    ) -> Result<()> {
        self.sweep.advance(&timeline.trace, timeline.trace.commands(), deadline, |step| {
            self.summary.add(step);
            letters.note(step);
            if let What::Submit(submit) = step.what {
                self.submit = submit.command..submit.command + submit.totals().commands;
            }
            if let Some(severity) = step.severity() {
                self.tally.add(severity);
                self.frames.entry(step.frame).or_default().add(severity);
                let worst = self.pages.entry(step.number / PAGE).or_insert(severity);
                *worst = severity.max(*worst);
                if step.number < EARLY_COMMANDS {
                    self.early.insert(step.number, severity);
                }
            }
        })?;
        if let Some(walker) = self.sweep.walker() {
            timeline.offer_landmark(walker, self.submit.start, self.submit.end);
        }
        Ok(())
    }

    /// Every command before this has been judged.
    pub fn reached(&self) -> u64 {
        self.sweep.reached()
    }

    pub fn has_met_damage(&self) -> bool {
        self.sweep.has_met_damage
    }

    pub fn of_frame(&self, frame: u64) -> Tally {
        self.frames.get(&frame).copied().unwrap_or_default()
    }

    pub fn worst_in(&self, commands: Range<u64>) -> Option<Severity> {
        if commands.end <= EARLY_COMMANDS {
            self.early.range(commands).map(|found| *found.1).max()
        } else {
            self.pages(commands).map(|page| page.1).max()
        }
    }

    /// The pages that hold one of `commands` and have a problem, each as its commands and its worst.
    pub fn pages(&self, commands: Range<u64>) -> impl DoubleEndedIterator<Item = (Range<u64>, Severity)> {
        let first = commands.start / PAGE;
        let pages = self.pages.range(first..commands.end.div_ceil(PAGE).max(first));
        pages.map(|(&page, &worst)| (page * PAGE..(page + 1) * PAGE, worst))
    }
}
