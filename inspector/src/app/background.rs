//! What goes on between keys: reading the trace, following its file, and keeping the jobs in step with the cursor.

use super::{App, Flow, Overlay, Pane};
use crate::jobs::{Latest, Question, Request};
use crate::model::{Letters, Series, Version};
use anyhow::Result;
use ratatui::layout::Size;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

/// How long a new trace is read before it is first shown. Most are then read whole.
const BRIEFLY: Duration = Duration::from_millis(25);

/// The file's length and time at the last look.
pub struct Follower(Option<(u64, SystemTime)>);

impl Follower {
    pub fn new(path: &Path) -> Self {
        Self(path.metadata().and_then(|facts| Ok((facts.len(), facts.modified()?))).ok())
    }
}

impl App {
    /// A trace that is refused this early is refused for good.
    pub(super) fn warm_up(&mut self) -> Result<()> {
        let deadline = Instant::now() + BRIEFLY;
        self.index(deadline)?;
        self.work_until(deadline);
        Ok(())
    }

    pub(super) fn work_briefly(&mut self) {
        self.work_until(Instant::now() + BRIEFLY);
    }

    fn work_until(&mut self, deadline: Instant) {
        while self.has_work() {
            self.work(deadline);
            if Instant::now() >= deadline {
                break;
            }
        }
    }

    pub fn has_work(&self) -> bool {
        self.seek.is_some() || self.version().is_busy() || self.series().is_some_and(Series::is_busy)
    }

    /// Whether anything on screen is still to come.
    pub fn is_busy(&self) -> bool {
        let is_delivering = self.deliveries.as_ref().is_some_and(|deliveries| deliveries.is_running());
        let is_replaying = self.pictures.is_running()
            || self.pixel.as_ref().is_some_and(|pixel| pixel.history.is_running())
            || self.buffers.as_ref().is_some_and(|buffers| buffers.is_running());
        self.has_work() || self.is_editing() || is_replaying || is_delivering
    }

    /// Does one slice of work, and returns whether that moved the cursor.
    pub fn work(&mut self, deadline: Instant) -> bool {
        let (before, shown) = (self.command(), self.shown());
        let result = if self.seek.is_some() {
            self.go_on_seeking(deadline)
        } else if self.version().is_indexing() {
            self.index(deadline)
        } else if let Some(series) =
            self.plot.as_mut().and_then(|it| it.series.as_mut()).filter(|it| it.is_busy())
        {
            series.advance(self.versions[shown].trace(), deadline).map_err(Into::into)
        } else {
            self.versions[shown].advance(&mut self.letters, deadline).map_err(Into::into)
        };
        self.report(result);
        if !self.has_work() && matches!(&self.overlay, Some(Overlay::Menu(menu)) if menu.host_types.is_some())
        {
            self.open_findings();
        }
        self.command() != before
    }

    fn index(&mut self, deadline: Instant) -> Result<()> {
        let is_at_end = self.cursor.is_some() && self.command() + 1 == self.trace().commands();
        if !self.version_mut().index(deadline)? {
            return Ok(());
        }
        self.stages = self.trace().catalog().stages();
        if self.follower.is_some() && is_at_end {
            self.destination.get_or_insert(u64::MAX);
        }
        self.arrive()
    }

    /// Goes as near to the destination as indexing has come.
    pub(super) fn arrive(&mut self) -> Result<()> {
        let Some(command) = self.destination.or(self.cursor.is_none().then_some(0)) else { return Ok(()) };
        if command < self.trace().commands() || !self.version().is_indexing() {
            self.destination = None;
        }
        self.go_to(command)
    }

    /// Looks at the file, and returns whether it has changed.
    pub fn follow(&mut self) -> bool {
        let original = &mut self.versions[0];
        let now = Follower::new(&original.path);
        let (Some(Follower(before)), Some((length, _))) = (&self.follower, now.0) else { return false };
        if *before == now.0 {
            return false;
        }
        if original.trace().is_finished() || before.is_some_and(|before| length < before.0) {
            // The program has run again. Edits belong to the old run, which stays while they do.
            let Some(again) = Version::open(original.path.clone(), original.trace().host_types())
                .ok()
                .filter(|_| self.versions.len() == 1)
            else {
                return false;
            };
            (self.versions[0], self.letters, self.destination) = (again, Letters::default(), Some(u64::MAX));
            (self.cursor, self.moment) = (None, None);
            self.trail.clear();
            self.pixel = None;
            self.close_extras();
        } else {
            original.look_for_more();
        }
        self.follower = Some(now);
        self.work_briefly();
        true
    }

    /// Takes the results of tasks that have finished.
    pub fn collect(&mut self) -> Flow {
        self.pictures.latest.collect();
        self.deliveries.iter_mut().for_each(|deliveries| deliveries.collect());
        for collect in [Self::collect_pixel, Self::collect_buffers, Self::collect_edit] {
            let result = collect(self);
            self.report(result);
        }
        Flow::GoOn
    }

    /// A question about the cursor's draw, or else about the next one.
    pub(super) fn request(&self, question: Question) -> Option<Request> {
        let (moment, trace) = (self.moment.as_ref()?, self.version().path.clone().into());
        Some(Request {
            trace,
            command: moment.nearest_draw?,
            submit: moment.submit.unwrap_or_default(),
            question,
        })
    }

    /// Asks for what the panes that are on screen need. `room_of` gives the size of each.
    pub fn provide(&mut self, room_of: impl Fn(Pane) -> Option<Size>) -> Result<()> {
        if room_of(Pane::Pixel).is_some() {
            self.provide_pixel()?;
        }
        match room_of(Pane::Picture).zip(self.request(Question::Picture { marks_draw: self.marks_draw })) {
            Some((room, request)) => {
                let cursor = self.pixel.as_ref().map(|pixel| [pixel.place, pixel.size]);
                self.pictures.want(&mut self.workers, request, room, cursor);
            }
            None => self.pictures.latest = Latest::default(),
        }
        if let Some(room) = room_of(Pane::Buffers) {
            self.provide_buffers(room.height.into());
        }
        let (trace, command) = (self.version().path.clone(), self.command());
        if let Some((deliveries, submit)) =
            self.deliveries.as_mut().zip(self.moment.as_ref().and_then(|it| it.submit))
        {
            deliveries.want(&mut self.workers, &trace, submit, command);
        }
        if room_of(Pane::Byte).is_some() {
            self.refresh_history()?;
        }
        Ok(())
    }
}
