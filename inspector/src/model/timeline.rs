//! Reaches any command quickly, from walks that were kept near it.

use crate::cache::Cache;
use foldhash::HashMap;
use pcreplay_analysis::{Step, Trace, Walker};
use pcreplay_formats::Result;
use std::collections::BTreeMap;

/// Commands are listed, counted and skipped in pages of this many.
pub const PAGE: u64 = 1 << 9;
/// Pages are reached from the start of their chapter.
pub const CHAPTER: u64 = 1 << 14;
const LEAST_LANDMARK_GAP: u64 = 1 << 16;
const MOST_LANDMARKS: u64 = 64;

pub struct Timeline {
    pub trace: Trace,
    walks: Cache<u64, Walker, 32>,
    /// Walks deep inside long submits, where the trace's own index is of no help, each with its submit's end.
    landmarks: BTreeMap<u64, (Walker, u64)>,
    frame_starts: HashMap<u64, u64>,
}

impl Timeline {
    pub fn new(trace: Trace) -> Self {
        Self { trace, walks: Cache::default(), landmarks: BTreeMap::new(), frame_starts: HashMap::default() }
    }

    /// A walk whose next step is `command`, or the first after it.
    pub fn walk_from(&mut self, command: u64) -> Result<Walker> {
        let (page, chapter) = (command - command % PAGE, command - command % CHAPTER);
        let mut walker = match self.walks.get(&page) {
            Some(walker) => walker,
            None => {
                let mut walker = self.walk_from_chapter(chapter)?;
                walker.advance_to(page)?;
                self.keep(page, &walker);
                walker
            }
        };
        walker.advance_to(command).map(|()| walker)
    }

    fn walk_from_chapter(&mut self, chapter: u64) -> Result<Walker> {
        if let Some(walker) = self.walks.get(&chapter) {
            return Ok(walker);
        }
        let walker = match self.landmarks.range(..=chapter).next_back() {
            Some((_, (landmark, end))) if chapter < *end => {
                let mut walker = landmark.clone();
                walker.advance_to(chapter).map(|()| walker)?
            }
            _ => self.trace.walk_from(chapter)?,
        };
        self.keep(chapter, &walker);
        Ok(walker)
    }

    /// Keeps a walk that stands at the start of a page.
    pub fn keep(&mut self, start: u64, walker: &Walker) {
        self.walks.insert(start, walker.clone());
    }

    /// Keeps a walk if it is far into the submit whose commands are `start..end`.
    pub fn offer_landmark(&mut self, walker: &Walker, start: u64, end: u64) {
        let gap = LEAST_LANDMARK_GAP.max(self.trace.commands() / MOST_LANDMARKS);
        let last = self.landmarks.last_key_value().map_or(0, |last| *last.0);
        if walker.next_number() >= start.max(last) + gap {
            self.landmarks.insert(walker.next_number(), (walker.clone(), end));
        }
    }

    /// What `make` makes of the last step before `command`, found by halving, however long the gap between them.
    pub fn last_step_before<T>(&self, command: u64, make: impl Fn(&Step<'_>) -> T) -> Result<Option<T>> {
        let (mut low, mut high, mut found) = (0, command.min(self.trace.commands()), None);
        while low < high {
            let middle = low.midpoint(high);
            match self.trace.walk_from(middle)?.step()?.filter(|step| step.number < command) {
                Some(step) => (low, found) = (step.number.max(middle) + 1, Some(make(&step))),
                None => high = middle,
            }
        }
        Ok(found)
    }

    /// The first command of `frame` or of a later one.
    pub fn start_of_frame(&mut self, frame: u64) -> Result<u64> {
        const REMEMBERED: usize = 1 << 10;
        if let Some(&start) = self.frame_starts.get(&frame) {
            return Ok(start);
        }
        if self.frame_starts.len() >= REMEMBERED {
            self.frame_starts.clear();
        }
        Ok(*self.frame_starts.entry(frame).or_insert(self.trace.start_of_frame(frame)?))
    }
}
