//! The colour target as it stands after a draw.

use super::canvas::{Canvas, put};
use super::theme::{BAD, FAINT, SELECTED};
use crate::app::{App, Target};
use crate::jobs::{Picture, scaled};
use ratatui::layout::Constraint::Length;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;
use ratatui_image::Image;

pub fn draw(canvas: &mut Canvas<'_>, app: &App) {
    let marked = if app.marks_draw { ", marked" } else { "" };
    let subject =
        app.pictures.command().map(|command| Span::styled(format!("after command {command}{marked}"), FAINT));
    let is_unsure = app.pictures.shown().is_some_and(|shown| !shown.cautions.is_empty());
    let doubt = is_unsure.then(|| Span::styled("; may be wrong, as `pcreplay --until` explains", BAD));
    canvas.title("Picture".into(), subject.into_iter().chain(doubt).collect());
    let shown = match &app.pictures.latest.result {
        // A terminal's own graphics would lie on top of the overlay.
        _ if app.overlay.is_some() => return,
        None if app.pictures.is_running() => return canvas.note("Rendering.", FAINT),
        None => return canvas.note(super::NO_DRAW, FAINT),
        Some(Err(error)) => return canvas.note(error, BAD),
        Some(Ok(shown)) => shown,
    };
    let area = match &shown.picture {
        Picture::Shades(lines) => {
            canvas.lines(lines.iter().map(Line::raw).collect(), 0);
            let width = lines.first().map_or(0, |line| line.chars().count());
            Rect { width: width as u16, height: lines.len() as u16, ..canvas.inner }
        }
        Picture::Graphics(picture) => {
            let area = canvas.inner.centered(Length(picture.size().width), Length(picture.size().height));
            Image::new(picture).render(area, canvas.buffer);
            area
        }
    };
    canvas.targets.push((area.intersection(canvas.inner), Target::Picture(area)));
    if let Some(pixel) = app.pixel.as_ref().filter(|it| it.size == shown.size && !app.pictures.has_graphics())
    {
        let [x, y] = [(0, area.width), (1, area.height)]
            .map(|(axis, cells)| scaled(pixel.place[axis], shown.size[axis], cells.into()) as u16);
        put(
            canvas.buffer,
            Rect::new(area.x + x, area.y + y, 1, 1).intersection(canvas.inner),
            Line::styled("+", SELECTED),
        );
    }
}
