//! One trace file, the original or an edited copy, and the work of taking it in.

use super::{Letters, Listing, Survey};
use pcreplay_analysis::{HostType, Trace};
use pcreplay_formats::{Reader, Result};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// Each snapshot costs a copy of the catalog, so they are taken only so often.
const BETWEEN_SNAPSHOTS: Duration = Duration::from_millis(200);

pub struct Version {
    pub path: PathBuf,
    pub listing: Listing,
    pub survey: Survey,
    /// Where its edit added commands to the version before, and how many.
    pub inserted: (u64, u64),
    growing: Trace,
    last_snapshot: Option<Instant>,
    is_indexing: bool,
}

impl Version {
    pub fn open(path: PathBuf, host_types: &[HostType]) -> Result<Self> {
        let trace = Trace::unindexed(Reader::open(&path)?).with_host_types(host_types);
        Ok(Self {
            path,
            listing: Listing::new(trace.clone()),
            survey: Survey::default(),
            inserted: (0, 0),
            growing: trace,
            last_snapshot: None,
            is_indexing: true,
        })
    }

    pub fn trace(&self) -> &Trace {
        &self.listing.timeline.trace
    }

    pub fn is_indexing(&self) -> bool {
        self.is_indexing
    }

    pub fn is_busy(&self) -> bool {
        self.is_indexing || self.survey.reached() < self.trace().commands() || self.listing.is_busy()
    }

    /// Takes in what a running capture has written since.
    pub fn look_for_more(&mut self) {
        self.is_indexing = true;
    }

    /// Indexes for a while, and returns whether [`trace`](Self::trace) has changed.
    pub fn index(&mut self, deadline: Instant) -> Result<bool> {
        let indexed = self.growing.index(Some(deadline));
        self.is_indexing = indexed.is_ok() && !self.growing.is_indexed();
        let is_due =
            !self.is_indexing || self.last_snapshot.is_none_or(|last| last.elapsed() > BETWEEN_SNAPSHOTS);
        if is_due {
            self.listing.grow(self.growing.clone());
            self.last_snapshot = Some(Instant::now());
        }
        indexed.map(|()| is_due)
    }

    /// Filters or surveys for a while.
    pub fn advance(&mut self, letters: &mut Letters, deadline: Instant) -> Result<()> {
        if self.listing.is_busy() {
            self.listing.advance(deadline)
        } else {
            self.survey.advance(&mut self.listing.timeline, letters, deadline)
        }
    }
}
