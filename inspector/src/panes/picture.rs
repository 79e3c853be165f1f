//! The colour target as it stands after a draw.

use super::canvas::Canvas;
use super::theme::{BAD, FAINT};
use crate::app::App;
use crate::jobs::Picture;
use ratatui::layout::Constraint::Length;
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;
use ratatui_image::Image;

pub fn draw(canvas: &mut Canvas<'_>, app: &App) {
    let marked = if app.marks_draw { ", marked" } else { "" };
    let subject =
        app.pictures.command().map(|command| Span::styled(format!("after command {command}{marked}"), FAINT));
    let is_unsure = matches!(&app.pictures.result, Some(Ok((_, cautions))) if !cautions.is_empty());
    let doubt = is_unsure.then(|| Span::styled("; may be wrong, as `pcreplay --until` explains", BAD));
    canvas.title("Picture".into(), subject.into_iter().chain(doubt).collect());
    match &app.pictures.result {
        // A terminal's own graphics would lie on top of the overlay.
        _ if app.overlay.is_some() => {}
        None if app.pictures.is_running() => canvas.note("Rendering.", FAINT),
        None => canvas.note("No draw follows closely in this submit. ] goes to the next.", FAINT),
        Some(Err(error)) => canvas.note(error, BAD),
        Some(Ok((Picture::Shades(lines), _))) => drop(canvas.lines(lines.iter().map(Line::raw).collect(), 0)),
        Some(Ok((Picture::Graphics(picture), _))) => {
            let area = canvas.inner.centered(Length(picture.size().width), Length(picture.size().height));
            Image::new(picture).render(area, canvas.buffer);
        }
    }
}
