//! Looks for the next or previous command of some kind, in slices, so that a key can interrupt it.

use super::timeline::CHAPTER;
use super::{Filter, PAGE, Query, Survey, Timeline};
use pcreplay_analysis::{ByteSet, Field, Severity, Span, Step, Walker, What};
use pcreplay_formats::{Command, LayoutId, Result, Stage};
use std::ops::Range;
use std::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    pub fn sign(self) -> i64 {
        if self == Self::Forward { 1 } else { -1 }
    }
}

/// Some bytes, as one stage sees them or as any push writes them.
#[derive(Clone)]
pub struct Watch {
    pub name: String,
    pub stage: Option<Stage>,
    pub bytes: ByteSet,
    /// The member that they are, if they are one.
    pub field: Option<Field>,
}

impl Watch {
    fn content(&self, step: &Step<'_>) -> Vec<Option<(LayoutId, Option<u64>)>> {
        let bank = step.machine.bank();
        let of_byte = |offset| {
            let last =
                || bank.writes().iter().rfind(|write| write.span.contains(offset))?.stages.iter().next();
            let stage = self.stage.or_else(last)?;
            Some((bank.writer(stage, offset)?.layout, bank.value(stage, Span::sized(offset, 1))))
        };
        self.bytes.spans().iter().flat_map(|span| span.start..span.end).map(of_byte).collect()
    }
}

#[derive(Clone)]
pub enum Goal {
    Draw(Option<Filter>),
    Push(Option<Filter>),
    Shown(Filter),
    /// A command with a problem at least this bad. Notes count only at draws, or they would hide the bugs.
    Finding(Severity),
    Text(Query),
    /// A push that gives the bytes another value or layout than they had.
    Change(Watch),
}

pub enum Outcome {
    Found { command: u64, wrapped: bool },
    NotFound,
    Unfinished,
}

pub struct Seek {
    pub goal: Goal,
    pub direction: Direction,
    /// What is left to search.
    commands: Range<u64>,
    /// What to search after going round the trace's end.
    after_wrap: Option<Range<u64>>,
    wrapped: bool,
    stride: u64,
    /// A walk that has just left the last stretch.
    walker: Option<Walker>,
    watched: Vec<Option<(LayoutId, Option<u64>)>>,
}

impl Seek {
    pub fn new(goal: Goal, direction: Direction, from: u64, end: u64) -> Self {
        let (commands, rest) = match direction {
            Direction::Forward => (from + 1..end, 0..from + 1),
            Direction::Backward => (0..from, from..end),
        };
        let after_wrap = matches!(goal, Goal::Shown(_) | Goal::Finding(_) | Goal::Text(_)).then_some(rest);
        let (wrapped, walker, watched) = Default::default();
        Self { goal, direction, commands, after_wrap, wrapped, stride: PAGE, walker, watched }
    }

    /// The command that it has come to.
    pub fn position(&self) -> u64 {
        if self.direction == Direction::Forward { self.commands.start } else { self.commands.end }
    }

    pub fn advance(
        &mut self,
        timeline: &mut Timeline,
        survey: &Survey,
        deadline: Instant,
    ) -> Result<Outcome> {
        loop {
            self.skip_clean_pages(survey);
            if self.commands.is_empty() {
                let Some(rest) = self.after_wrap.take() else { return Ok(Outcome::NotFound) };
                (self.commands, self.wrapped, self.walker) = (rest, true, None);
                continue;
            }
            let stretch = self.next_stretch();
            if let Some(command) = self.search(timeline, stretch)? {
                return Ok(Outcome::Found { command, wrapped: self.wrapped });
            }
            if Instant::now() >= deadline {
                return Ok(Outcome::Unfinished);
            }
        }
    }

    fn skip_clean_pages(&mut self, survey: &Survey) {
        let Goal::Finding(least) = self.goal else { return };
        let Range { start, end } = self.commands;
        let mut pages = survey.pages(start..end).filter(|page| page.1 >= least).map(|page| page.0);
        self.commands = match self.direction {
            Direction::Forward => pages.next().map_or(survey.reached(), |page| page.start).max(start)..end,
            Direction::Backward if end > survey.reached() => return,
            Direction::Backward => start..pages.next_back().map_or(start, |page| page.end.min(end)),
        };
        if self.commands != (start..end) {
            (self.walker, self.stride) = (None, PAGE);
        }
    }

    /// Most searches end near their start, so the first stretch is short.
    fn next_stretch(&mut self) -> Range<u64> {
        let (stride, Range { start, end }) =
            (std::mem::replace(&mut self.stride, CHAPTER), self.commands.clone());
        if self.direction == Direction::Forward {
            self.commands.start = (start + stride).min(end);
            start..self.commands.start
        } else {
            // One past a boundary, since the search starts a command early.
            self.commands.end = ((end - 1).saturating_sub(1) / stride * stride + 1).min(end - 1).max(start);
            self.commands.end..end
        }
    }

    fn search(&mut self, timeline: &mut Timeline, stretch: Range<u64>) -> Result<Option<u64>> {
        // The command before the stretch tells a watch what its bytes held.
        let early = stretch.start.saturating_sub(1);
        let mut walker = self.walker.take().map_or_else(|| timeline.walk_from(early), Ok)?;
        let (mut found, mut is_first) = (None, true);
        while walker.next_number() < stretch.end
            && let Some(step) = walker.step()?
        {
            let is_forward = self.direction == Direction::Forward;
            let is_inside = step.number >= stretch.start && (is_forward || step.number < stretch.end);
            if self.matches(&step, std::mem::take(&mut is_first)) && is_inside {
                found = Some(step.number);
                if is_forward {
                    break;
                }
            }
        }
        if self.direction == Direction::Forward {
            self.commands.start = self.commands.start.max(walker.next_number());
            self.walker = Some(walker);
        }
        Ok(found)
    }

    fn matches(&mut self, step: &Step<'_>, is_first: bool) -> bool {
        match &mut self.goal {
            Goal::Draw(filter) => step.draw().is_some() && filter.is_none_or(|filter| filter.admits(step)),
            Goal::Finding(least) => step.severity().is_some_and(|severity| {
                severity >= *least && (severity > Severity::Note || step.draw().is_some())
            }),
            Goal::Push(filter) => {
                matches!(step.what, What::Command(Command::Push(_)))
                    && filter.is_none_or(|filter| filter.admits(step))
            }
            Goal::Shown(filter) => filter.admits(step),
            Goal::Text(query) => query.matches(step),
            Goal::Change(watch) => {
                let is_push = match step.what {
                    What::Command(Command::Push(push)) => {
                        watch.bytes.overlaps(Span::sized(push.header.offset, push.header.size))
                    }
                    What::Command(Command::ExecuteGenerated { .. }) => true,
                    _ => false,
                };
                if step.machine.bank().writes().is_empty() {
                    self.watched.clear();
                }
                if !is_push && !is_first {
                    return false;
                }
                let before = std::mem::replace(&mut self.watched, watch.content(step));
                is_push && before != self.watched && self.watched.iter().any(Option::is_some)
            }
        }
    }
}
