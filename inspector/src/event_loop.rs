//! Waits for something to happen, does background work in the gaps, and draws.

use crate::app::{App, Flow};
use crate::jobs::{Pictures, Workers};
use crate::model::Version;
use crate::terminal::{self, Screen, Wake};
use crate::{Options, os, panes};
use anyhow::{Context, Result};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

/// A key waits no longer than this for background work.
const SLICE: Duration = Duration::from_millis(2);
const BETWEEN_PROGRESS_DRAWS: Duration = Duration::from_millis(100);
const BETWEEN_LOOKS_AT_THE_FILE: Duration = Duration::from_millis(200);

/// Runs the inspector on the terminal. It returns the signal that ended it, if one did.
pub fn run(options: &Options) -> Result<Option<i32>> {
    let original = Version::open(options.trace.clone(), &options.host_types)?;
    let (wake, woken) = mpsc::channel();
    let mut screen = Screen::open(wake.clone())?;
    let pictures = Pictures::new(screen.picker(original.trace().reader().is_full()));
    terminal::listen(wake.clone());
    let workers = Workers::new(options.clone(), move || drop(wake.send(Wake::TaskDone)));
    let mut app = App::new(options, original, workers, pictures)?;
    serve(&mut app, &mut screen, &woken)
}

fn serve(app: &mut App, screen: &mut Screen, woken: &Receiver<Wake>) -> Result<Option<i32>> {
    loop {
        screen.draw(|frame| panes::draw(frame, app))?;
        let Some(first) = wait(app, woken) else { continue };
        // Keys that came in a burst share one drawing.
        for wake in std::iter::once(first).chain(woken.try_iter().take(16)) {
            // The wake is only borrowed, so that the keyboard stays unread until an editor has ended.
            let flow = match &wake {
                Wake::Input(event, _pause) => app.handle(event),
                Wake::TaskDone => app.collect(),
                Wake::Suspend => Flow::Suspend,
                Wake::Resume => screen.take_over().map(|()| Flow::GoOn)?,
                Wake::End(signal) => return Ok(Some(*signal)),
            };
            match flow {
                Flow::GoOn => {}
                Flow::Suspend => screen.suspend()?,
                Flow::Run(mut editor) => {
                    let ended = screen.lend(|| editor.status())?;
                    app.report(ended.with_context(|| format!("Can't run {:?}", editor.get_program())));
                }
                Flow::Quit => return Ok(None),
                Flow::Interrupt => return Ok(Some(os::INTERRUPT)),
            }
        }
    }
}

/// Returns what woke it, or `None` when there is progress to show.
fn wait(app: &mut App, woken: &Receiver<Wake>) -> Option<Wake> {
    let started = Instant::now();
    while app.has_work() {
        if let Ok(wake) = woken.try_recv() {
            return Some(wake);
        }
        let has_moved = app.work(Instant::now() + SLICE);
        if has_moved || !app.has_work() || started.elapsed() > BETWEEN_PROGRESS_DRAWS {
            return None;
        }
    }
    // A task's result may have been taken before its wake came, and then there is nothing new to draw.
    let is_busy = app.is_busy();
    let is_news = |wake: &Wake| is_busy || !matches!(wake, Wake::TaskDone);
    while app.follower.is_some() {
        match woken.recv_timeout(BETWEEN_LOOKS_AT_THE_FILE) {
            Ok(wake) if is_news(&wake) => return Some(wake),
            Err(_) if app.follow() => return None,
            _ => {}
        }
    }
    woken.iter().find(is_news)
}
