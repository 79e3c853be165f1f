//! The cursor in the picture, and the draws that wrote the pixel under it.

use super::prompt::Purpose;
use super::{App, Pane, Target};
use crate::jobs::{Answer, Latest, Question, Request, Task, scaled};
use crate::keys::Action;
use anyhow::{Context, Result, bail, ensure};
use pcreplay_frame_replayer::PixelHistory;
use ratatui::layout::{Position, Rect};

pub struct Pixel {
    pub place: [u32; 2],
    /// The size of its picture, the draw that this is after, and that one's submit.
    pub size: [u32; 2],
    pub command: u64,
    pub(super) submit: u64,
    /// With the reasons why it may be wrong.
    pub history: Latest<Request, (PixelHistory, Vec<String>)>,
    /// Counted from the last write, which is the one that shows.
    pub from_last: usize,
    /// How often Enter has been pressed while the draws were still to come.
    waiting_enters: u8,
}

impl App {
    /// Puts the cursor on a pixel of the picture that is on screen.
    pub(super) fn set_pixel(&mut self, place: impl FnOnce([u32; 2]) -> [u32; 2]) -> Result<()> {
        let shown = self.pictures.shown().context("There is no picture yet.")?;
        let (size, Request { command, submit, .. }) = (shown.size, &shown.request);
        let place @ [x, y] = place(size);
        ensure!(
            x < size[0] && y < size[1],
            "Pixel {x},{y} lies outside the picture, which is {}x{}.",
            size[0],
            size[1]
        );
        let history = self.pixel.take().map(|it| it.history).unwrap_or_default();
        self.pixel = Some(Pixel {
            place,
            size,
            command: *command,
            submit: *submit,
            history,
            from_last: 0,
            waiting_enters: 0,
        });
        // At once, since a key that follows in the same burst must not get the last pixel's draws.
        self.provide_pixel()
    }

    /// `area` is where the picture is on screen.
    pub(super) fn click_picture(&mut self, area: Rect, cell: Position) -> Result<()> {
        let (x, y) = (u32::from(cell.x - area.x), u32::from(cell.y - area.y));
        self.set_pixel(|[width, height]| {
            [scaled(x, area.width.into(), width), scaled(y, area.height.into(), height)]
        })?;
        self.set_focus(Pane::Pixel);
        Ok(())
    }

    pub(super) fn toggle_pixel_cursor(&mut self) -> Result<()> {
        if self.focus == Pane::Picture {
            self.close();
            return Ok(());
        } else if !self.is_on_screen(Pane::Picture) {
            self.cycle_picture()?;
        }
        self.set_focus(Pane::Picture);
        Ok(())
    }

    pub(super) fn provide_pixel(&mut self) -> Result<()> {
        if self.pixel.is_none()
            && self.focus == Pane::Picture
            && !self.pictures.is_running()
            && self.pictures.shown().is_some()
        {
            self.set_pixel(|size| size.map(|length| length / 2))?;
        }
        let trace = self.version().path.clone().into();
        let Some(Pixel { place, command, submit, history, .. }) = &mut self.pixel else { return Ok(()) };
        let request =
            Request { trace, command: *command, submit: *submit, question: Question::Pixel(*place) };
        history.want(request.clone(), || {
            let replayer = self.workers.replayer();
            Task::start(&mut self.workers, move |cancel| {
                // While a key is held, each step would ask for a pixel only to leave it.
                cancel.settle()?;
                let (Answer::Pixel(history), cautions) = replayer.ask(&request, cancel)? else {
                    bail!("the replay has answered another question");
                };
                Ok((history, cautions))
            })
        });
        Ok(())
    }

    pub(super) fn collect_pixel(&mut self) -> Result<()> {
        let Some(pixel) = &mut self.pixel else { return Ok(()) };
        pixel.history.collect();
        let enters = if pixel.history.is_running() { 0 } else { std::mem::take(&mut pixel.waiting_enters) };
        (0..enters).try_for_each(|_| self.act(Action::Enter))
    }

    /// Returns whether the key means something in the picture or in the list of draws.
    pub(super) fn act_on_pixel(&mut self, action: Action) -> Result<bool> {
        let area = self
            .targets
            .iter()
            .find_map(|it| if let Target::Picture(area) = it.1 { Some(area) } else { None });
        let Some(pixel) = &mut self.pixel else { return Ok(false) };
        let count = pixel.history.found().map_or(0, |it| it.0.writes.len());
        let cells = area.map_or([1; 2], |area| [area.width, area.height]);
        let cell = |axis: usize| i64::from(pixel.size[axis].div_ceil(cells[axis].max(1).into()));
        let (axis, pixels) = match action {
            Action::Line(direction) if self.focus == Pane::Pixel => {
                let moved = pixel.from_last.saturating_add_signed(-direction.sign() as isize);
                pixel.from_last = moved.min(count.saturating_sub(1));
                return Ok(true);
            }
            Action::Enter => return self.enter_pixel().map(|()| true),
            Action::GoTo => {
                self.ask(Purpose::Pixel, "Go to the pixel (X,Y):", "");
                return Ok(true);
            }
            Action::Sideways(direction) => (0, direction.sign() * cell(0)),
            Action::Line(direction) => (1, direction.sign() * cell(1)),
            Action::NudgeSideways(direction) => (0, direction.sign()),
            Action::NudgeLine(direction) => (1, direction.sign()),
            _ => return Ok(false),
        };
        let mut place = pixel.place;
        place[axis] = (i64::from(place[axis]) + pixels).max(0) as u32;
        self.set_pixel(|size| [0, 1].map(|axis| place[axis].min(size[axis] - 1)))?;
        self.set_focus(Pane::Picture);
        Ok(true)
    }

    /// Goes to the selected draw.
    pub(super) fn enter_pixel(&mut self) -> Result<()> {
        let Some(pixel) = &mut self.pixel else { return Ok(()) };
        if pixel.history.is_running() {
            pixel.waiting_enters = 2.min(pixel.waiting_enters + 1);
            return Ok(());
        }
        let write = pixel.history.found().and_then(|it| it.0.writes.iter().nth_back(pixel.from_last));
        let command = write.context("No draw wrote this pixel.")?.command;
        self.set_focus(Pane::Commands);
        self.jump_to(command)?;
        self.select_last_pushed();
        Ok(())
    }

    pub(super) fn go_to_pixel(&mut self, text: &str) -> Result<()> {
        let place = text
            .split_once([',', ' '])
            .and_then(|(x, y)| Some([x.trim().parse().ok()?, y.trim().parse().ok()?]));
        let place = place
            .with_context(|| format!("\"{text}\" is no pixel. Type a column and a row, such as 320,240."))?;
        self.set_pixel(|_| place)
    }
}
