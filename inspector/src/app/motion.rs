//! Moves the cursor through the commands, and folds them.

use super::{App, Pane};
use crate::model::{Direction, Goal, Item, Moment, Outcome, Place, Row, Seek};
use anyhow::{Context, Result, bail, ensure};
use pcreplay_analysis::Severity;
use std::time::{Duration, Instant};

/// Lines that stay in view above and below the cursor.
const MARGIN: usize = 2;
/// Keys that follow a quick search act on its result. A longer search goes on in the background.
const SEEK_AT_ONCE: Duration = Duration::from_millis(100);
const LONGEST_TRAIL: usize = 256;

impl App {
    /// Puts the cursor on a line of the list.
    pub(super) fn select(&mut self, item: Item) -> Result<()> {
        let centre = self.window.len() / 2;
        self.line = self.window.iter().position(|shown| shown.place() == item.place()).unwrap_or(centre);
        self.listing().pin(&item.row);
        self.moment = Moment::at(&mut self.listing().timeline, item.row.number)?;
        (self.cursor, self.scroll) = (Some(item), 0);
        self.select_first_fault();
        Ok(())
    }

    /// Goes to `command`, or to the nearest that the trace has, and unfolds what hides it.
    pub(super) fn go_to(&mut self, command: u64) -> Result<()> {
        let command = command.min(self.trace().commands().saturating_sub(1));
        let listing = self.listing();
        let row = match listing.timeline.walk_from(command)?.step()? {
            Some(step) => Some(Row::of(&step)),
            None => listing.last_before(command)?,
        };
        let Some(row) = row else { return Ok(()) };
        listing.reveal(&row);
        self.select(Item { row, is_heading: false })
    }

    /// The same, so that going back returns here.
    pub(super) fn jump_to(&mut self, command: u64) -> Result<()> {
        if self.trail.len() == LONGEST_TRAIL {
            self.trail.remove(0);
        }
        self.trail.push((self.command(), self.byte));
        self.go_to(command)
    }

    pub fn can_go_back(&self) -> bool {
        !self.trail.is_empty()
    }

    pub(super) fn go_back(&mut self) -> Result<()> {
        let (command, byte) = self.trail.pop().context("There is no jump to go back from.")?;
        self.go_to(command)?;
        self.select_byte(byte);
        Ok(())
    }

    /// Moves by lines. It stops on a frame's heading only where that stands for the whole frame.
    pub(super) fn step(&mut self, lines: i64) -> Result<()> {
        let Some(mut target) = self.cursor.clone() else { return Ok(()) };
        let (mut line, mut passed, mut item) = (self.line, 0, target.clone());
        let (listing, mut left) = (self.listing(), lines.abs());
        while left > 0
            && let Some(next) = if lines > 0 { listing.next(&item)? } else { listing.previous(&item)? }
        {
            (item, passed) = (next, passed + lines.signum() as isize);
            if !item.is_heading || listing.is_frame_folded(item.row.frame) {
                (target, left) = (item.clone(), left - 1);
                line = line.saturating_add_signed(std::mem::take(&mut passed));
            }
        }
        self.select(target)?;
        self.line = line;
        Ok(())
    }

    pub(super) fn go_to_end(&mut self, direction: Direction) -> Result<()> {
        let is_growing = self.version().is_indexing();
        let listing = self.listing();
        let row = match direction {
            Direction::Backward => listing.first_from(0)?,
            Direction::Forward => listing.last_before(u64::MAX)?,
        };
        let Some(item) = row.map(|row| listing.shown_for(row)).transpose()? else { return Ok(()) };
        self.destination = (direction == Direction::Forward && is_growing).then_some(u64::MAX);
        self.select(item)
    }

    pub(super) fn step_frame(&mut self, direction: Direction) -> Result<()> {
        let Some(cursor) = self.cursor.clone() else { return Ok(()) };
        let listing = self.listing();
        let frame = match direction {
            Direction::Forward => cursor.row.frame.saturating_add(1),
            Direction::Backward => {
                let start = listing.timeline.start_of_frame(cursor.row.frame)?;
                listing.last_before(start)?.context("This is the first frame.")?.frame
            }
        };
        let start = listing.timeline.start_of_frame(frame)?;
        let row = listing.first_from(start)?.context("This is the last frame.")?;
        let item = listing.shown_for(row)?;
        self.select(item)?;
        self.line = MARGIN;
        Ok(())
    }

    /// Folds what can be folded, and elsewhere goes to the push that is to blame or that wrote the selected byte.
    pub(super) fn enter(&mut self) -> Result<()> {
        let (Some(cursor), Some(moment)) = (&self.cursor, &self.moment) else { return Ok(()) };
        let is_choosing_bytes = matches!(self.focus, Pane::Bank | Pane::Members | Pane::Plot);
        if !is_choosing_bytes && (cursor.is_heading || cursor.row.opens_scope()) {
            return self.toggle_fold();
        }
        let (byte, here) = (self.byte, self.command());
        let blamed = moment.problems.first().and_then(|problem| problem.cause).filter(|_| !is_choosing_bytes);
        self.refresh_history()?;
        let writer = self.history.iter().map(|earlier| earlier.write.command).find(|&command| command < here);
        let Some(command) = blamed.or(writer) else {
            let when = if self.history.is_empty() { "" } else { " earlier" };
            bail!("Nothing has pushed byte {byte}{when} in this command buffer.");
        };
        self.jump_to(command)?;
        self.select_byte(byte);
        Ok(())
    }

    pub(super) fn toggle_fold(&mut self) -> Result<()> {
        let Some(Item { row, is_heading }) = self.cursor.clone() else { return Ok(()) };
        let listing = self.listing();
        let item = match &row.scope {
            Some(scope) if !is_heading && listing.filter().is_none() => {
                listing.toggle_scope(scope)?;
                listing.shown_for(row)?
            }
            _ => {
                listing.toggle_frame(row.frame);
                listing.shown_for(row)?
            }
        };
        self.select(item)
    }

    fn is_on_fold(&self) -> bool {
        let listing = &self.version().listing;
        self.cursor.as_ref().is_some_and(|cursor| match cursor.is_heading {
            true => listing.is_frame_folded(cursor.row.frame),
            false => listing.fold_at(cursor.row.number).is_some(),
        })
    }

    /// Folds the innermost thing around the cursor that is still open.
    pub(super) fn fold_outwards(&mut self) -> Result<()> {
        if self.is_on_fold()
            && let Some(cursor) = self.cursor.as_mut()
        {
            if cursor.is_heading {
                return Ok(());
            }
            let around = cursor.row.enclosing().next().cloned();
            cursor.row.scope = around;
        }
        self.toggle_fold()
    }

    pub(super) fn unfold(&mut self) -> Result<()> {
        if self.is_on_fold() { self.toggle_fold() } else { Ok(()) }
    }

    pub(super) fn toggle_all_frames(&mut self) -> Result<()> {
        let Some(cursor) = self.cursor.clone() else { return Ok(()) };
        self.listing().toggle_all_frames();
        let item = self.listing().shown_for(cursor.row)?;
        self.select(item)
    }

    /// Selects a line that is on screen, and folds or unfolds it if it is a heading or was selected already.
    pub(super) fn pick(&mut self, place: Place) -> Result<()> {
        let Some(item) = self.window.iter().find(|item| item.place() == place).cloned() else {
            return Ok(());
        };
        let was_selected = self.cursor.as_ref().is_some_and(|cursor| cursor.place() == place);
        let folds = item.is_heading || (was_selected && item.row.opens_scope());
        self.select(item)?;
        if folds { self.toggle_fold() } else { Ok(()) }
    }

    pub(super) fn start_seek(&mut self, goal: Goal, direction: Direction) -> Result<()> {
        ensure!(self.cursor.is_some(), "The trace has no commands.");
        self.seek = Some(Seek::new(goal, direction, self.command(), self.trace().commands()));
        self.go_on_seeking(Instant::now() + SEEK_AT_ONCE)
    }

    pub(super) fn go_on_seeking(&mut self, deadline: Instant) -> Result<()> {
        let Some(mut seek) = self.seek.take() else { return Ok(()) };
        let version = self.version_mut();
        let outcome = seek.advance(&mut version.listing.timeline, &version.survey, deadline)?;
        let (side, end) =
            if seek.direction == Direction::Forward { ("later", "start") } else { ("earlier", "end") };
        match (outcome, &seek.goal) {
            (Outcome::Unfinished, _) => self.seek = Some(seek),
            (Outcome::Found { command, .. }, Goal::Draw(_) | Goal::Push(_) | Goal::Shown(_)) => {
                self.go_to(command)?
            }
            (Outcome::Found { command, .. }, _) if command == self.command() => {
                self.say("This is the only one.")
            }
            (Outcome::Found { command, wrapped }, goal) => {
                let byte = self.byte;
                self.jump_to(command)?;
                if matches!(goal, Goal::Change(_)) {
                    self.select_byte(byte);
                }
                if wrapped {
                    self.say(format!("Went on from the {end}."));
                }
            }
            (Outcome::NotFound, _) if self.version().is_indexing() => {
                self.say("None so far; the trace is still being read.")
            }
            (Outcome::NotFound, Goal::Shown(_)) => self.say("No command passes this filter; Esc drops it."),
            (Outcome::NotFound, Goal::Push(_)) => self.say(format!("There is no {side} push.")),
            (Outcome::NotFound, Goal::Draw(_)) => self.say(format!("There is no {side} draw.")),
            (Outcome::NotFound, Goal::Finding(Severity::Error)) => self.say("The trace has no errors."),
            (Outcome::NotFound, Goal::Finding(_)) => self.say("The trace has no errors or warnings."),
            (Outcome::NotFound, Goal::Text(query)) => {
                self.say(format!("Nothing matches \"{}\".", query.text))
            }
            (Outcome::NotFound, Goal::Change(watch)) => {
                self.say(format!("There is no {side} change to {}.", watch.name))
            }
        }
        Ok(())
    }

    /// Fills [`window`](Self::window) for a list of this height.
    pub fn fit_window(&mut self, height: usize) {
        let Some(cursor) = self.cursor.clone() else { return self.window.clear() };
        let margin = MARGIN.min(height.saturating_sub(1) / 2);
        let line = if self.window.is_empty() { height / 2 } else { self.line };
        let line = line.min(height.saturating_sub(1 + margin)).max(margin);
        let window = self.listing().window(&cursor, line, height);
        self.window = self.report(window.map_err(Into::into)).unwrap_or_default();
        self.line = self.window.iter().position(|item| item.place() == cursor.place()).unwrap_or(0);
    }
}
