//! The command tree as a list of lines, with its folds and its filter. Only the pages near the screen exist.

use super::sweep::Sweep;
use super::{Filter, PAGE, Row, Tally, Timeline};
use crate::cache::Cache;
use foldhash::HashSet;
use pcreplay_analysis::{Scope, Trace};
use pcreplay_formats::Result;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Instant;

/// How many pages are searched for a row while the filter's own pass hasn't reached them.
const UNSWEPT_PAGES: usize = 8;

/// A line of the list: a command, or the heading of the frame that it is the first to show.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Place {
    pub command: u64,
    pub is_heading: bool,
}

#[derive(Clone)]
pub struct Item {
    pub row: Row,
    pub is_heading: bool,
}

impl Item {
    pub fn place(&self) -> Place {
        Place { command: self.row.number, is_heading: self.is_heading }
    }
}

struct Filtering {
    filter: Filter,
    sweep: Sweep,
    /// The pages that have a row to show.
    pages: BTreeSet<u64>,
}

pub struct Listing {
    pub timeline: Timeline,
    pages: Cache<u64, Rc<[Row]>, 96>,
    filtering: Option<Filtering>,
    /// A row that shows whatever the filter says, because the cursor is on it.
    pinned: Option<Row>,
    /// For each folded scope's first command: the command after its last, and what it hides.
    folds: BTreeMap<u64, (u64, Tally)>,
    all_frames_folded: bool,
    toggled_frames: HashSet<u64>,
}

impl Listing {
    pub fn new(trace: Trace) -> Self {
        Self {
            timeline: Timeline::new(trace),
            pages: Cache::default(),
            filtering: None,
            pinned: None,
            folds: BTreeMap::new(),
            all_frames_folded: false,
            toggled_frames: HashSet::default(),
        }
    }

    /// Takes a longer snapshot of the same trace.
    pub fn grow(&mut self, trace: Trace) {
        (self.timeline, self.pages) = (Timeline::new(trace), Cache::default());
    }

    pub fn filter(&self) -> Option<Filter> {
        self.filtering.as_ref().map(|filtering| filtering.filter)
    }

    pub fn set_filter(&mut self, filter: Option<Filter>) {
        if filter != self.filter() {
            self.filtering =
                filter.map(|filter| Filtering { filter, sweep: Sweep::default(), pages: BTreeSet::new() });
            self.pages = Cache::default();
        }
    }

    pub fn is_busy(&self) -> bool {
        self.filtering
            .as_ref()
            .is_some_and(|filtering| filtering.sweep.reached() < self.timeline.trace.commands())
    }

    pub fn advance(&mut self, deadline: Instant) -> Result<()> {
        let Some(Filtering { filter, sweep, pages }) = &mut self.filtering else { return Ok(()) };
        let mut last = None;
        sweep.advance(&self.timeline.trace, self.timeline.trace.commands(), deadline, |step| {
            if last != Some(step.number / PAGE) && filter.admits(step) {
                pages.insert(*last.insert(step.number / PAGE));
            }
        })
    }

    fn page(&mut self, page: u64) -> Result<Rc<[Row]>> {
        if let Some(rows) = self.pages.get(&page) {
            return Ok(rows);
        }
        let (filter, end, mut rows) = (self.filter(), (page + 1) * PAGE, Vec::new());
        let mut walker = self.timeline.walk_from(page * PAGE)?;
        while walker.next_number() < end
            && let Some(step) = walker.step()?
        {
            if step.number < end && filter.is_none_or(|filter| filter.admits(&step)) {
                rows.push(Row::of(&step));
            }
        }
        if walker.next_number() == end {
            self.timeline.keep(end, &walker);
        }
        let rows: Rc<[Row]> = rows.into();
        self.pages.insert(page, Rc::clone(&rows));
        Ok(rows)
    }

    /// The first row that `pick` finds in one of `pages`.
    fn find_in(
        &mut self,
        pages: impl IntoIterator<Item = u64>,
        pick: impl Fn(&[Row]) -> Option<&Row>,
    ) -> Result<Option<Row>> {
        let mut picked = pages.into_iter().map(|page| Ok(pick(&self.page(page)?).cloned()));
        picked.find_map(Result::transpose).transpose()
    }

    /// The first row from `command` on that the filter lets through.
    pub fn first_from(&mut self, command: u64) -> Result<Option<Row>> {
        let (first, end) = (command / PAGE, self.timeline.trace.commands().div_ceil(PAGE));
        let pages: Vec<u64> = match &self.filtering {
            None => (first..end).take(2).collect(),
            Some(Filtering { sweep, pages, .. }) => {
                let unswept = first.max(sweep.reached() / PAGE)..end;
                pages.range(first..).take(2).copied().chain(unswept.take(UNSWEPT_PAGES)).collect()
            }
        };
        let mut found = self.find_in(pages, |rows| rows.iter().find(|row| row.number >= command))?;
        if found.is_none() && self.filtering.is_none() && first + 2 < end {
            // Damage can leave a gap of any length, which only a walk can measure.
            found = self.timeline.walk_from(command)?.step()?.map(|step| Row::of(&step));
        }
        let pinned = self.pinned.clone().filter(|row| row.number >= command);
        Ok(found.into_iter().chain(pinned).min_by_key(|row| row.number))
    }

    /// The last row before `command` that the filter lets through.
    pub fn last_before(&mut self, command: u64) -> Result<Option<Row>> {
        let end = command.min(self.timeline.trace.commands()).div_ceil(PAGE);
        let pages: Vec<u64> = match &self.filtering {
            None => (0..end).rev().take(2).collect(),
            Some(Filtering { sweep, pages, .. }) => {
                let unswept = (sweep.reached() / PAGE..end).rev().take(UNSWEPT_PAGES);
                let is_gapless = end <= sweep.reached() / PAGE + UNSWEPT_PAGES as u64;
                unswept
                    .chain(pages.range(..end).rev().take(if is_gapless { 2 } else { 0 }).copied())
                    .collect()
            }
        };
        let mut found = self.find_in(pages, |rows| rows.iter().rfind(|row| row.number < command))?;
        if found.is_none() && self.filtering.is_none() && end > 2 {
            found = self.timeline.last_step_before(command, Row::of)?;
        }
        let pinned = self.pinned.clone().filter(|row| row.number < command);
        Ok(found.into_iter().chain(pinned).max_by_key(|row| row.number))
    }

    pub fn is_frame_folded(&self, frame: u64) -> bool {
        self.all_frames_folded != self.toggled_frames.contains(&frame)
    }

    /// What a folded scope hides. A filtered list is flat, and has no such folds.
    pub fn fold_at(&self, command: u64) -> Option<(u64, Tally)> {
        self.folds.get(&command).copied().filter(|_| self.filtering.is_none())
    }

    pub fn next(&mut self, item: &Item) -> Result<Option<Item>> {
        let Row { number, frame, .. } = item.row;
        let from = match item.is_heading {
            true if !self.is_frame_folded(frame) => {
                return Ok(Some(Item { is_heading: false, ..item.clone() }));
            }
            true => self.timeline.start_of_frame(frame.saturating_add(1))?,
            false => self.fold_at(number).map_or(0, |fold| fold.0),
        };
        Ok(self.first_from(from.max(number + 1))?.map(|row| Item { is_heading: row.frame != frame, row }))
    }

    pub fn previous(&mut self, item: &Item) -> Result<Option<Item>> {
        let before = self.last_before(item.row.number)?;
        if !item.is_heading && before.as_ref().is_none_or(|row| row.frame != item.row.frame) {
            return Ok(Some(Item { is_heading: true, ..item.clone() }));
        }
        before.map(|row| self.shown_for(row)).transpose()
    }

    /// The line that stands for `row`: itself, or the outermost fold that hides it.
    pub fn shown_for(&mut self, row: Row) -> Result<Item> {
        let is_heading = self.is_frame_folded(row.frame);
        let start = match is_heading {
            true => Some(self.timeline.start_of_frame(row.frame)?),
            false => {
                row.enclosing().map(|scope| scope.start).filter(|&start| self.fold_at(start).is_some()).last()
            }
        };
        let first = start.map(|start| self.first_from(start.min(row.number))).transpose()?.flatten();
        Ok(Item { row: first.unwrap_or(row), is_heading })
    }

    /// Makes `row` show, through any filter and fold.
    pub fn reveal(&mut self, row: &Row) {
        self.pin(row);
        if self.is_frame_folded(row.frame) {
            self.toggle_frame(row.frame);
        }
        for scope in row.enclosing() {
            self.folds.remove(&scope.start);
        }
    }

    pub fn pin(&mut self, row: &Row) {
        self.pinned = Some(row.clone());
    }

    pub fn toggle_frame(&mut self, frame: u64) {
        if !self.toggled_frames.remove(&frame) {
            self.toggled_frames.insert(frame);
        }
    }

    pub fn toggle_all_frames(&mut self) {
        self.all_frames_folded = !self.all_frames_folded;
        self.toggled_frames.clear();
    }

    pub fn toggle_scope(&mut self, scope: &Scope) -> Result<()> {
        if self.folds.remove(&scope.start).is_some() {
            return Ok(());
        }
        let (mut walker, mut end, mut hidden) =
            (self.timeline.walk_from(scope.start)?, scope.start + 1, Tally::default());
        // A label's end isn't known until a command lies outside it.
        while let Some(step) = walker.step()?
            && step.scope.into_iter().flat_map(Scope::outwards).any(|around| around.start == scope.start)
        {
            step.severity().into_iter().for_each(|severity| hidden.add(severity));
            end = step.number + 1;
        }
        self.folds.insert(scope.start, (end, hidden));
        Ok(())
    }

    /// Up to `height` lines, with `cursor` as near to line `line` as the list's ends allow.
    pub fn window(&mut self, cursor: &Item, line: usize, height: usize) -> Result<Vec<Item>> {
        let mut items = std::collections::VecDeque::from([cursor.clone()]);
        for (upwards, count) in [(true, line + 1), (false, height), (true, height)] {
            while items.len() < count.min(height) {
                let neighbour = match upwards {
                    true => self.previous(&items[0])?,
                    false => self.next(&items[items.len() - 1])?,
                };
                match neighbour {
                    Some(item) if upwards => items.push_front(item),
                    Some(item) => items.push_back(item),
                    None => break,
                }
            }
        }
        Ok(items.into())
    }
}
