//! The inspector's state. Each file beside this one changes it in one way.

mod actions;
mod background;
mod buffers;
mod editing;
mod menu;
mod motion;
mod mouse;
mod pixel;
mod plot;
mod prompt;
mod selection;

pub use menu::{Choice, Menu};
pub use mouse::Target;
pub use plot::Plot;
pub use prompt::Prompt;

use crate::Options;
use crate::jobs::{Deliveries, Pictures, Task, Workers};
use crate::model::{EarlierWrite, Item, Letters, Listing, Moment, Query, Seek, Version, Watch};
use anyhow::Result;
use background::Follower;
use buffers::Buffers;
use editing::Edited;
use pcreplay_analysis::{Trace, printable};
use pcreplay_formats::{Stage, Stages};
use pixel::Pixel;
use ratatui::layout::Rect;
use tempfile::TempDir;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pane {
    Commands,
    Bank,
    Members,
    Verdict,
    Legend,
    Byte,
    Picture,
    Device,
    Source,
    Pixel,
    Buffers,
    Plot,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notation {
    Hex,
    Float,
    Signed,
    Unsigned,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PictureSize {
    /// Shown if the terminal has room to spare.
    IfRoom,
    Closed,
    Small,
    Large,
}

pub enum Overlay {
    Help,
    Menu(Menu),
}

pub struct Message {
    pub text: String,
    pub is_failure: bool,
}

pub enum Flow {
    GoOn,
    Suspend,
    /// Lend the terminal to this program.
    Run(Box<std::process::Command>),
    Quit,
    Interrupt,
}

pub struct App {
    pub name: String,
    /// The original, and then the result of each edit.
    pub versions: Vec<Version>,
    pub shows_original: bool,
    pub letters: Letters,
    /// Those of the trace's shaders.
    pub stages: Stages,
    pub follower: Option<Follower>,

    pub cursor: Option<Item>,
    pub moment: Option<Moment>,
    /// The lines of the command list that are on screen, and which of them the cursor should be.
    pub window: Vec<Item>,
    line: usize,
    /// Where to go once indexing gets there.
    destination: Option<u64>,
    /// The commands and bytes that jumps came from.
    trail: Vec<(u64, u32)>,
    pub seek: Option<Seek>,
    query: Option<Query>,
    pub watch: Option<Watch>,

    pub focus: Pane,
    pub shows_source: bool,
    /// `None` merges the stages.
    pub view: Option<Stage>,
    pub notation: Notation,
    pub byte: u32,
    pub member: usize,
    pub history: Vec<EarlierWrite>,
    /// How far the focused text or the help is scrolled.
    pub scroll: usize,
    pub overlay: Option<Overlay>,
    pub prompt: Option<Prompt>,
    pub message: Option<Message>,
    /// What the last drawing put where, the topmost last.
    pub targets: Vec<(Rect, Target)>,

    pub picture_size: PictureSize,
    pub marks_draw: bool,
    pub pictures: Pictures,
    pub pixel: Option<Pixel>,
    pub buffers: Option<Buffers>,
    pub plot: Option<Plot>,
    pub deliveries: Option<Deliveries>,
    editing: Task<Edited>,
    is_saved: bool,
    warned_of_unsaved: bool,
    // Tasks are cancelled, then waited for, and only then lose their files: fields drop in this order.
    workers: Workers,
    scratch: Option<TempDir>,
}

impl App {
    pub fn new(options: &Options, original: Version, workers: Workers, pictures: Pictures) -> Result<Self> {
        let name = options.trace.file_name().unwrap_or_default();
        let mut app = Self {
            name: printable(&name.to_string_lossy()),
            versions: vec![original],
            shows_original: false,
            letters: Letters::default(),
            stages: Stages::NONE,
            follower: options.follow.then(|| Follower::new(&options.trace)),
            cursor: None,
            moment: None,
            window: Vec::new(),
            line: 0,
            destination: options.start.or(options.follow.then_some(u64::MAX)),
            trail: Vec::new(),
            seek: None,
            query: None,
            watch: None,
            focus: Pane::Commands,
            shows_source: false,
            view: None,
            notation: Notation::Hex,
            byte: 0,
            member: 0,
            history: Vec::new(),
            scroll: 0,
            overlay: None,
            prompt: None,
            message: None,
            targets: Vec::new(),
            picture_size: PictureSize::IfRoom,
            marks_draw: false,
            pictures,
            pixel: None,
            buffers: None,
            plot: None,
            deliveries: None,
            editing: Task::default(),
            is_saved: true,
            warned_of_unsaved: false,
            workers,
            scratch: None,
        };
        app.warm_up().map(|()| app)
    }

    fn shown(&self) -> usize {
        if self.shows_original { 0 } else { self.versions.len() - 1 }
    }

    /// Whether the trace that is shown has edits.
    pub fn is_edited(&self) -> bool {
        self.shown() > 0
    }

    pub fn version(&self) -> &Version {
        &self.versions[self.shown()]
    }

    fn version_mut(&mut self) -> &mut Version {
        let shown = self.shown();
        &mut self.versions[shown]
    }

    pub fn trace(&self) -> &Trace {
        self.version().trace()
    }

    fn listing(&mut self) -> &mut Listing {
        &mut self.version_mut().listing
    }

    pub fn command(&self) -> u64 {
        self.cursor.as_ref().map_or(0, |cursor| cursor.row.number)
    }

    fn say(&mut self, text: impl Into<String>) {
        self.message = Some(Message { text: printable(&text.into()), is_failure: false });
    }

    /// No error ends the inspector once it has started: the rest of the trace may still be worth a look.
    pub fn report<T>(&mut self, result: Result<T>) -> Option<T> {
        let failure = |error| Message { text: printable(&format!("{error:#}")), is_failure: true };
        result.map_err(|error| self.message = Some(failure(error))).ok()
    }
}
