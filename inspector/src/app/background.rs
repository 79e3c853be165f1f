//! What goes on between keys: reading the trace, following its file, and keeping the jobs in step with the cursor.

use super::{App, Flow, Overlay};
use crate::jobs::PictureRequest;
use crate::model::{Letters, Version};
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
        self.seek.is_some() || self.version().is_busy()
    }

    /// Whether anything on screen is still to come.
    pub fn is_busy(&self) -> bool {
        let is_delivering = self.deliveries.as_ref().is_some_and(|deliveries| deliveries.is_running());
        self.has_work() || self.is_editing() || self.pictures.is_running() || is_delivering
    }

    /// Does one slice of work, and returns whether that moved the cursor.
    pub fn work(&mut self, deadline: Instant) -> bool {
        let (before, shown) = (self.command(), self.shown());
        let result = if self.seek.is_some() {
            self.go_on_seeking(deadline)
        } else if self.version().is_indexing() {
            self.index(deadline)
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
        } else {
            original.look_for_more();
        }
        self.follower = Some(now);
        self.work_briefly();
        true
    }

    /// Takes the results of tasks that have finished.
    pub fn collect(&mut self) -> Flow {
        self.pictures.collect();
        self.deliveries.iter_mut().for_each(|deliveries| deliveries.collect());
        let result = self.collect_edit();
        self.report(result);
        Flow::GoOn
    }

    /// Asks for what the panes that are on screen need: a picture of some size, and the byte's earlier writes.
    pub fn provide(&mut self, picture: Option<Size>, history: bool) {
        let (trace, command) = (self.version().path.clone(), self.command());
        let (draw, submit) =
            self.moment.as_ref().map_or((None, None), |moment| (moment.nearest_draw, moment.submit));
        match picture.zip(draw) {
            Some((size, command)) => {
                let (marks_draw, submit) = (self.marks_draw, submit.unwrap_or_default());
                let shot = PictureRequest { trace: trace.clone().into(), command, marks_draw, submit };
                self.pictures.want(&mut self.workers, shot, size);
            }
            None => self.pictures.stop(),
        }
        if let Some((deliveries, submit)) = self.deliveries.as_mut().zip(submit) {
            deliveries.want(&mut self.workers, &trace, submit, command);
        }
        if history {
            let result = self.refresh_history();
            self.report(result);
        }
    }
}
