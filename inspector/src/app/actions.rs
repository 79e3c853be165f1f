//! Carries out what a key asks for.

use super::prompt::Purpose;
use super::{App, Flow, Notation, Overlay, Pane, PictureSize, Target};
use crate::jobs::Deliveries;
use crate::keys::{Action, action_of};
use crate::model::{Direction, Goal};
use anyhow::{Context, Result, ensure};
use pcreplay_analysis::Severity;
use ratatui::crossterm::event::{Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};

impl App {
    pub fn handle(&mut self, event: &Event) -> Flow {
        let result = match *event {
            Event::Key(key) if key.kind != KeyEventKind::Release => self.press(key),
            Event::Mouse(mouse) => self.point(mouse).map(|()| Flow::GoOn),
            _ => Ok(Flow::GoOn),
        };
        self.report(result).unwrap_or(Flow::GoOn)
    }

    fn press(&mut self, key: KeyEvent) -> Result<Flow> {
        match key.code {
            KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => return Ok(Flow::Interrupt),
            KeyCode::Char('z') if key.modifiers == KeyModifiers::CONTROL => return Ok(Flow::Suspend),
            _ => {}
        }
        (self.message, self.destination) = (None, None);
        let (was_seeking, was_warned) =
            (self.seek.take().is_some(), std::mem::take(&mut self.warned_of_unsaved));
        match action_of(key) {
            _ if self.prompt.is_some() => self.type_key(key)?,
            Some(Action::Close) if was_seeking => self.say("Stopped."),
            Some(action) if self.overlay.is_some() => self.act_in_overlay(action)?,
            Some(Action::Quit) if self.is_saved || was_warned => return Ok(Flow::Quit),
            Some(Action::Quit) => {
                self.warned_of_unsaved = true;
                self.say("The edits aren't saved: W saves them, and q again drops them.");
            }
            Some(Action::Editor) => {
                let site = self.moment.as_ref().and_then(|moment| moment.site.as_ref());
                let source = site
                    .and_then(|site| site.frame().source.as_ref())
                    .context("This command has no source line")?;
                return Ok(Flow::Run(Box::new(crate::editor::command(source)?)));
            }
            Some(action) => self.act(action)?,
            None => {}
        }
        Ok(Flow::GoOn)
    }

    pub(super) fn act(&mut self, action: Action) -> Result<()> {
        let is_taken = match self.focus {
            Pane::Picture | Pane::Pixel => self.act_on_pixel(action)?,
            Pane::Buffers => self.act_in_buffers(action)?,
            Pane::Plot => self.act_in_plot(action)?,
            _ => false,
        };
        match action {
            _ if is_taken => {}
            Action::Line(direction) => self.move_in(self.focus, direction.sign())?,
            Action::Page(direction) => {
                self.move_in(self.focus, direction.sign() * self.page_of(self.focus))?
            }
            Action::Sideways(direction) if self.focus == Pane::Bank => self.move_byte(direction.sign()),
            Action::Sideways(Direction::Backward) => self.fold_outwards()?,
            Action::Sideways(Direction::Forward) => self.unfold()?,
            Action::End(direction) => self.go_to_end(direction)?,
            Action::Draw(direction) => {
                self.start_seek(Goal::Draw(self.version().listing.filter()), direction)?
            }
            Action::Push(direction) => {
                self.start_seek(Goal::Push(self.version().listing.filter()), direction)?
            }
            Action::Frame(direction) => self.step_frame(direction)?,
            Action::Finding(direction) => self.start_seek(Goal::Finding(Severity::Note), direction)?,
            Action::Error(direction) => self.start_seek(Goal::Finding(Severity::Error), direction)?,
            Action::Match(direction) => {
                let query = self.query.clone().context("Nothing has been searched for yet: press /")?;
                self.start_seek(Goal::Text(query), direction)?;
            }
            Action::Change(direction) => {
                let watch = self.watch.take().unwrap_or_else(|| self.selection_as_watch());
                self.watch = Some(watch.clone());
                self.start_seek(Goal::Change(watch), direction)?;
            }
            Action::Watch => self.toggle_watch(),
            Action::Enter => self.enter()?,
            Action::Back => self.go_back()?,
            Action::GoTo => self.ask(Purpose::GoTo, "Go to (12, frame 3, draw 7):", ""),
            Action::Search => self.ask(Purpose::Search, "Search for a name, label, rule or value:", ""),
            Action::Fold => self.toggle_fold()?,
            Action::FoldFrames => self.toggle_all_frames()?,
            Action::Filter => self.open_filters(),
            Action::Findings => self.open_findings(),
            Action::Focus(direction) => self.cycle_focus(direction),
            Action::Members => self.toggle_focus(Pane::Members),
            Action::Verdict => self.toggle_focus(Pane::Verdict),
            Action::Stage(direction) => self.cycle_stage(direction),
            Action::Notation => {
                let after = [Notation::Float, Notation::Signed, Notation::Unsigned, Notation::Hex];
                self.notation = after[self.notation as usize];
            }
            Action::Device => self.toggle_device(),
            Action::Source => {
                (self.shows_source, self.buffers, self.plot) = (!self.shows_source, None, None);
                self.set_focus(Pane::Commands);
            }
            Action::Pixel => self.toggle_pixel_cursor()?,
            Action::Buffers => self.toggle_buffers()?,
            Action::Plot => self.cycle_plot()?,
            Action::Picture => self.cycle_picture()?,
            Action::Mark => {
                self.marks_draw = !self.marks_draw;
                if !self.is_on_screen(Pane::Picture) {
                    self.cycle_picture()?;
                }
            }
            Action::Edit => self.ask_for_value()?,
            Action::Fix => self.apply_fix()?,
            Action::Undo => self.undo()?,
            Action::Flip => self.flip()?,
            Action::Save => self.ask_for_file()?,
            Action::Help => (self.overlay, self.scroll) = (Some(Overlay::Help), 0),
            Action::Close => self.close(),
            Action::Quit | Action::Editor | Action::NudgeLine(_) | Action::NudgeSideways(_) => {}
        }
        Ok(())
    }

    pub(super) fn move_in(&mut self, pane: Pane, lines: i64) -> Result<()> {
        match pane {
            Pane::Bank | Pane::Byte => self.move_byte(16 * lines),
            Pane::Members => self.select_member(self.member.saturating_add_signed(lines as isize)),
            Pane::Verdict | Pane::Device | Pane::Source => {
                self.scroll = self.scroll.saturating_add_signed(lines as isize)
            }
            _ => self.step(lines)?,
        }
        Ok(())
    }

    fn area_of(&self, pane: Pane) -> Option<ratatui::layout::Rect> {
        self.targets.iter().find(|target| target.1 == Target::Pane(pane)).map(|target| target.0)
    }

    pub(super) fn is_on_screen(&self, pane: Pane) -> bool {
        self.area_of(pane).is_some()
    }

    fn page_of(&self, pane: Pane) -> i64 {
        let lines = self.area_of(pane).map_or(1, |area| i64::from(area.height) - 2).max(1);
        if pane == Pane::Bank { 16 } else { lines }
    }

    pub(super) fn set_focus(&mut self, pane: Pane) {
        if pane != self.focus {
            (self.focus, self.scroll) = (pane, 0);
        }
    }

    fn toggle_focus(&mut self, pane: Pane) {
        self.set_focus(if self.focus == pane { Pane::Commands } else { pane });
    }

    fn cycle_focus(&mut self, direction: Direction) {
        let mut panes = vec![Pane::Commands];
        panes.extend(
            self.pixel
                .iter()
                .filter(|_| self.is_on_screen(Pane::Picture))
                .flat_map(|_| [Pane::Picture, Pane::Pixel]),
        );
        panes.extend(self.buffers.as_ref().map(|_| Pane::Buffers).or(self.plot.as_ref().map(|_| Pane::Plot)));
        panes.extend([Pane::Bank, Pane::Members, Pane::Verdict]);
        panes.extend(self.is_on_screen(Pane::Source).then_some(Pane::Source));
        panes.extend(self.deliveries.as_ref().map(|_| Pane::Device));
        self.set_focus(cycle(&panes, self.focus, direction));
    }

    fn cycle_stage(&mut self, direction: Direction) {
        self.view = cycle(&self.views(), self.view, direction);
    }

    /// Closes the panes that take turns in one place, but for a picture that has room to spare.
    pub(super) fn close_extras(&mut self) {
        (self.deliveries, self.shows_source, self.buffers, self.plot) = (None, false, None, None);
        if self.picture_size != PictureSize::IfRoom {
            self.picture_size = PictureSize::Closed;
        }
        self.set_focus(Pane::Commands);
    }

    fn toggle_device(&mut self) {
        let was_shown = self.deliveries.is_some();
        self.close_extras();
        self.deliveries = (!was_shown).then(Deliveries::default);
    }

    pub(super) fn require_full_trace(&self, wanted: &str) -> Result<()> {
        ensure!(
            self.trace().reader().is_full(),
            "A light trace has no {wanted}; use pcreplay capture --full -- GAME"
        );
        Ok(())
    }

    pub(super) fn cycle_picture(&mut self) -> Result<()> {
        self.require_full_trace("pictures or pixels")?;
        let size = match self.picture_size {
            PictureSize::Large => PictureSize::Closed,
            _ if self.is_on_screen(Pane::Picture) => PictureSize::Large,
            _ => PictureSize::Small,
        };
        let focus = Some(self.focus)
            .filter(|it| matches!(it, Pane::Picture | Pane::Pixel) && size != PictureSize::Closed);
        self.close_extras();
        self.picture_size = size;
        self.set_focus(focus.unwrap_or(Pane::Commands));
        Ok(())
    }

    /// Closes one thing, the most recent kind first.
    pub(super) fn close(&mut self) {
        if matches!(self.focus, Pane::Bank | Pane::Members | Pane::Verdict | Pane::Device | Pane::Source) {
            self.set_focus(Pane::Commands);
        } else if self.buffers.is_some() || self.plot.is_some() {
            self.close_extras();
        } else if self.focus != Pane::Commands || self.pixel.is_some() && self.is_on_screen(Pane::Picture) {
            self.pixel = None;
            self.set_focus(Pane::Commands);
        } else if self.shows_source {
            self.shows_source = false;
        } else if self.deliveries.is_some() {
            self.deliveries = None;
        } else if matches!(self.picture_size, PictureSize::Small | PictureSize::Large) {
            self.picture_size = PictureSize::IfRoom;
        } else if self.watch.take().is_none() {
            self.listing().set_filter(None);
        }
    }
}

fn cycle<T: Copy + PartialEq>(all: &[T], current: T, direction: Direction) -> T {
    let index = all.iter().position(|&one| one == current).unwrap_or(0);
    all[(index as i64 + direction.sign()).rem_euclid(all.len() as i64) as usize]
}
