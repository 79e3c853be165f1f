//! Clicks and the wheel.

use super::{App, Overlay, Pane};
use crate::keys::Action;
use crate::model::{Direction, Goal, Place, Seek};
use anyhow::Result;
use pcreplay_analysis::Severity;
use pcreplay_formats::Stage;
use ratatui::crossterm::event::{MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::{Position, Rect};
use std::ops::Range;

const WHEEL_LINES: i64 = 3;

/// Something on screen.
#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Pane(Pane),
    Line(Place),
    Byte(u32),
    Member(usize),
    View(Option<Stage>),
    /// A cell of the strip, by its commands.
    Stretch(Range<u64>),
    /// The picture itself, with its place.
    Picture(Rect),
    /// A draw that wrote the pixel, counted from the last.
    Write(usize),
    BufferRow(usize),
    /// A draw in the plot, by its command, and the component to show.
    Sample(u64, usize),
    Overlay,
    Choice(usize),
}

impl App {
    pub(super) fn point(&mut self, mouse: MouseEvent) -> Result<()> {
        let position = Position::new(mouse.column, mouse.row);
        let hit = self.targets.iter().rev().filter(|target| target.0.contains(position));
        let mut under = hit.map(|target| target.1.clone());
        let top = under.clone().next();
        let pane = under.find_map(|target| if let Target::Pane(pane) = target { Some(pane) } else { None });
        let direction = match mouse.kind {
            _ if self.prompt.is_some() => return Ok(()),
            MouseEventKind::Down(MouseButton::Left) => return self.click(top, pane, position),
            MouseEventKind::ScrollDown => Direction::Forward,
            MouseEventKind::ScrollUp => Direction::Backward,
            _ => return Ok(()),
        };
        (self.message, self.seek) = (None, None);
        match pane {
            _ if self.overlay.is_some() => self.move_in_overlay(direction.sign()),
            Some(pane @ (Pane::Bank | Pane::Members | Pane::Verdict | Pane::Device | Pane::Source)) => {
                self.set_focus(pane);
                self.move_in(pane, direction.sign())?;
            }
            Some(pane @ (Pane::Pixel | Pane::Buffers | Pane::Plot)) => {
                self.set_focus(pane);
                self.act(if pane == Pane::Plot {
                    Action::Sideways(direction)
                } else {
                    Action::Line(direction)
                })?;
            }
            _ => self.step(WHEEL_LINES * direction.sign())?,
        }
        Ok(())
    }

    fn click(&mut self, target: Option<Target>, pane: Option<Pane>, position: Position) -> Result<()> {
        (self.message, self.seek) = (None, None);
        match (target, &mut self.overlay) {
            (Some(Target::Choice(index)), Some(Overlay::Menu(menu))) => {
                menu.selected = index;
                return self.choose();
            }
            (Some(Target::Overlay), _) | (None, None) => return Ok(()),
            (_, overlay @ Some(_)) => {
                *overlay = None;
                return Ok(());
            }
            (Some(Target::Line(place)), _) => self.pick(place)?,
            (Some(Target::Byte(offset)), _) => self.select_byte(offset),
            (Some(Target::Member(index)), _) => self.select_member(index),
            (Some(Target::View(view)), _) => self.view = view,
            (Some(Target::Stretch(commands)), _) => self.go_to_stretch(commands)?,
            (Some(Target::Picture(area)), _) => return self.click_picture(area, position),
            (Some(Target::Write(from_last)), _) => {
                let before =
                    self.pixel.as_mut().map(|pixel| std::mem::replace(&mut pixel.from_last, from_last));
                if before == Some(from_last) && self.focus == Pane::Pixel {
                    return self.enter_pixel();
                }
            }
            (Some(Target::BufferRow(place)), _) => self.pick_buffer_row(place),
            (Some(Target::Sample(command, component)), _) => self.go_to_sample(command, component)?,
            _ => {}
        }
        if let Some(pane) = pane.filter(|it| !matches!(it, Pane::Legend | Pane::Byte | Pane::Picture)) {
            self.set_focus(pane);
        }
        Ok(())
    }

    /// Goes to its worst finding, or else to its start.
    fn go_to_stretch(&mut self, commands: Range<u64>) -> Result<()> {
        let Some(worst) =
            self.version().survey.worst_in(commands.clone()).filter(|&worst| worst > Severity::Note)
        else {
            return self.jump_to(commands.start);
        };
        let before = commands.start.saturating_sub(1);
        self.seek =
            Some(Seek::new(Goal::Finding(worst), Direction::Forward, before, self.trace().commands()));
        Ok(())
    }
}
