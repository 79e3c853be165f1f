//! Shares the trace among all of the process's threads, and ends it at an error, a fork or an exit.

use super::output::LiveRecordings;
use super::sites::KnownSites;
use super::{Settings, Trace};
use crate::guard::{lock, say};
use crate::{arch, os, stack};
use pcreplay_formats::Event;
use pcreplay_formats::run::Note;
use std::io;
use std::ptr::null_mut;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::time::Duration;

/// The session is never freed. This becomes null again in a forked child.
static CURRENT: AtomicPtr<Session> = AtomicPtr::new(null_mut());

pub struct Session {
    pub is_full: bool,
    pub allows_identifiers: bool,
    /// `None` where mapped memory has to be compared.
    pub write_tracking: Option<os::WriteTracking>,
    /// `None` if the user has turned sites off.
    pub(super) sites: Option<KnownSites>,
    active: AtomicBool,
    trace: Mutex<Trace>,
}

impl Session {
    fn current() -> Option<&'static Self> {
        // SAFETY: the pointer is null, or comes from `Box::into_raw` and is never freed.
        unsafe { CURRENT.load(Ordering::Acquire).as_ref() }
    }

    /// The session, started if need be. `None` when capture is off.
    pub fn get_or_start(live_recordings: LiveRecordings) -> Option<&'static Self> {
        static STARTING: Mutex<bool> = Mutex::new(false);
        let mut is_off = STARTING.lock().ok()?;
        if Self::current().is_none() && !*is_off {
            // This library has its own copy of `std`, so a Rust application keeps its own panic hook.
            std::panic::set_hook(Box::new(|fault| {
                Self::current().inspect(|session| session.stop(format_args!("internal error, {fault}")));
            }));
            let at_exit = || _ = stack::own::run(|_| Self::current().map(Self::exit));
            os::install(os::Handlers { at_exit, in_child: Self::abandon });
            match Settings::read() {
                Some(settings) => CURRENT
                    .store(Box::into_raw(Box::new(Self::new(settings, live_recordings))), Ordering::Release),
                None => *is_off = true,
            }
        }
        Self::current()
    }

    fn new(settings: Settings, live_recordings: LiveRecordings) -> Self {
        os::prepare();
        let write_tracking = (settings.full && settings.tracks_writes).then(os::WriteTracking::new).flatten();
        let tracks_writes = write_tracking.is_some();
        let session = Self {
            write_tracking,
            is_full: settings.full,
            allows_identifiers: settings.allows_identifiers,
            sites: (settings.sites && arch::CAN_UNWIND).then(KnownSites::default),
            active: AtomicBool::new(true),
            trace: Mutex::new(Trace::new(settings, live_recordings)),
        };
        if tracks_writes {
            lock(&session.trace).output.file().run.note(Note::TracksWrites, b"");
        }
        session
    }

    /// Leaves the trace to the parent of a fork. In the child, the lock may be held by a thread that no longer exists.
    fn abandon() {
        if let Some(session) = Self::current() {
            session.active.store(false, Ordering::Release);
        }
        CURRENT.store(null_mut(), Ordering::Release);
    }

    pub fn is_active(&self) -> bool {
        self.active.load(Ordering::Relaxed)
    }

    /// Ends the recording for good, and says why once.
    pub fn stop(&self, cause: std::fmt::Arguments<'_>) {
        if self.active.swap(false, Ordering::AcqRel) {
            say(format_args!("{cause}; recording has stopped, and the program runs on"));
        }
    }

    /// Runs `work` under the lock, unless recording has stopped. An error stops it.
    ///
    /// It may write the file, so the thread has to be on [the layer's own stack](stack::own).
    pub fn with<T>(&self, work: impl FnOnce(&mut Trace) -> io::Result<T>) -> Option<T> {
        let mut trace =
            self.is_active().then(|| self.trace.lock().ok()).flatten().filter(|_| self.is_active())?;
        let result = work(&mut trace).and_then(|value| {
            if trace.frame > trace.frames.last {
                trace.finish()?;
                self.active.store(false, Ordering::Release);
            } else if trace.exiting {
                trace.finish()?;
            }
            Ok(value)
        });
        result.map_err(|error| self.stop(format_args!("{error}"))).ok()
    }

    pub fn event(&self, event: &Event) {
        self.with(|trace| trace.output.event(event));
    }

    fn exit(&self) {
        // `exit` from a signal handler may find its own thread holding the lock, so the wait is bounded.
        for _ in 0..1000 {
            if !self.is_active() || self.trace.try_lock().is_ok() {
                self.with(|trace| {
                    trace.exit();
                    Ok(())
                });
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
