//! Draws the screen, with one file for each pane.

mod arrangement;
mod bank;
mod buffers;
mod byte;
mod canvas;
mod commands;
mod device;
mod footer;
mod header;
mod help;
mod legend;
mod members;
mod menu;
mod picture;
mod pixel;
mod plot;
mod source;
mod theme;
mod verdict;

use crate::app::{App, Overlay, Pane, Target};
use canvas::{Canvas, inside};
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::{Clear, Paragraph, Widget, Wrap};

const NO_DRAW: &str = "No draw follows closely in this submit. ] goes to the next.";

pub fn draw(frame: &mut Frame<'_>, app: &mut App) {
    let screen = frame.area();
    if screen.width < 80 || screen.height < 24 {
        let text = format!(
            "The inspector needs 80x24, and this terminal is {}x{}. q quits.",
            screen.width, screen.height
        );
        app.targets.clear();
        return frame.render_widget(Paragraph::new(text).wrap(Wrap { trim: true }), screen);
    }
    let is_roomy = arrangement::is_roomy(screen);
    let [top, body, bottom] =
        Layout::vertical([Length(1 + u16::from(is_roomy)), Fill(1), Length(1)]).areas(screen);
    let provided = app.provide_series();
    app.report(provided);
    let mut panes = arrangement::arrange(app, screen, body);
    let room_of = |wanted| panes.iter().find(|pane| pane.0 == wanted).map(|pane| inside(pane.1, is_roomy));
    if let Some(room) = room_of(Pane::Commands) {
        app.fit_window(room.height.into());
    }
    if let Some((plot, room)) = app.plot.as_mut().zip(room_of(Pane::Plot)) {
        plot.columns = plot::columns(room.width);
    }
    let provided = app.provide(|pane| room_of(pane).map(Rect::as_size));
    app.report(provided);
    if app.moment.is_none() {
        panes = vec![(Pane::Verdict, body)];
    }

    let (mut targets, buffer) = (Vec::new(), frame.buffer_mut());
    header::draw(buffer, &mut targets, top, app);
    for (pane, area) in panes {
        targets.push((area, Target::Pane(pane)));
        let is_focused = pane == app.focus && app.overlay.is_none();
        let canvas = &mut Canvas::new(buffer, &mut targets, area, is_roomy, is_focused);
        let scroll = if is_focused { app.scroll } else { 0 };
        let scrolled = draw_pane(canvas, app, pane, scroll);
        app.scroll = if is_focused { scrolled } else { app.scroll };
    }
    if let Some(overlay) = &app.overlay {
        let area = body.centered(Length(body.width.min(110)), Length(body.height.min(34)));
        Clear.render(area, buffer);
        targets.push((area, Target::Overlay));
        let canvas = &mut Canvas::new(buffer, &mut targets, area, true, true);
        match overlay {
            Overlay::Help => app.scroll = help::draw(canvas, app.scroll),
            Overlay::Menu(open) => menu::draw(canvas, app, open),
        }
    }
    app.targets = targets;
    footer::draw(frame, bottom, app);
}

/// Returns how far the pane could scroll of what was asked.
fn draw_pane(canvas: &mut Canvas<'_>, app: &App, pane: Pane, scroll: usize) -> usize {
    let Some(moment) = &app.moment else { return verdict::draw_empty(canvas, app) };
    match pane {
        Pane::Verdict => return verdict::draw(canvas, app, moment, scroll),
        Pane::Device => return device::draw(canvas, app, moment, scroll),
        Pane::Source => return source::draw(canvas, moment, scroll),
        Pane::Commands => commands::draw(canvas, app, moment),
        Pane::Bank => bank::draw(canvas, app, moment),
        Pane::Members => members::draw(canvas, app, moment),
        Pane::Legend => legend::draw(canvas, app, moment),
        Pane::Byte => byte::draw(canvas, app, moment),
        Pane::Picture => picture::draw(canvas, app),
        Pane::Pixel => pixel::draw(canvas, app),
        Pane::Buffers => buffers::draw(canvas, app),
        Pane::Plot => plot::draw(canvas, app, moment),
    }
    0
}

/// Why what a replay has given may not be the program's.
fn cautions(all: &[String], width: usize) -> Vec<Line<'static>> {
    all.iter().flat_map(|text| canvas::wrap(&format!("Caution: {text}."), width, theme::BAD)).collect()
}
