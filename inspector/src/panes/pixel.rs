//! The draws that wrote the pixel under the picture's cursor.

use super::canvas::{Canvas, spread, wrap};
use super::theme::{BAD, DOUBTFUL, FAINT, PLAIN, SELECTED};
use crate::app::{App, Pane, Target};
use pcreplay_analysis::count_of;
use pcreplay_frame_replayer::PixelWrite;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};

pub fn draw(canvas: &mut Canvas<'_>, app: &App) {
    let Some(pixel) = &app.pixel else {
        canvas.title("Pixel".into(), Vec::new());
        return canvas.note("Its cursor comes with the picture.", FAINT);
    };
    let ([x, y], found) = (pixel.place, pixel.history.found());
    let count =
        found.map(|it| format!(": {}", count_of(it.0.writes.len() as u64, "draw"))).unwrap_or_default();
    let subject = Span::styled(format!("up to command {}{count}", pixel.command), FAINT);
    let doubt = found.filter(|it| !it.1.is_empty()).map(|_| Span::styled("; may be wrong", BAD));
    canvas.title(format!("Pixel {x},{y}").into(), [subject].into_iter().chain(doubt).collect());
    let Some((history, cautions)) = found else {
        return match pixel.history.result.as_ref().filter(|_| !pixel.history.is_running()) {
            Some(Err(error)) => canvas.note(error, BAD),
            _ => canvas.note("Looking for the draws that wrote it.", FAINT),
        };
    };
    let (width, writes) = (canvas.width(), &history.writes);
    let selected = writes.len().saturating_sub(1 + pixel.from_last);
    let digits = writes.last().map_or(0, |it| it.command.to_string().len());
    let mut lines = Vec::from_iter(writes.iter().enumerate().map(|(index, write)| {
        let mut line = line_of(write, digits, app.pictures.has_colour());
        if index == selected {
            line.spans[0] = ">".into();
            if matches!(app.focus, Pane::Pixel | Pane::Picture) {
                line = spread(line, Line::default(), width);
                line.spans
                    .iter_mut()
                    .filter(|span| span.style.bg.is_none())
                    .for_each(|span| span.style = SELECTED);
            }
        }
        line
    }));
    if let Some(write) = writes.get(selected).filter(|_| lines[selected].width() > width) {
        lines.extend(wrap(&format!("Command {}: {}.", write.command, write.describe()), width, FAINT));
    }
    let style = if history.unsure.is_empty() { FAINT } else { DOUBTFUL };
    lines.extend(history.remarks().iter().flat_map(|text| wrap(text, width, style)));
    lines.extend(super::cautions(cautions, width));
    // What follows the list shows when its last draw is selected. Any other stays in the middle.
    let end =
        if pixel.from_last == 0 { lines.len() } else { lines.len().min(selected + 1 + canvas.height() / 2) };
    let first = canvas.lines(lines, end.saturating_sub(canvas.height()).min(selected));
    for (row, place) in (0..canvas.height()).zip(first..writes.len()) {
        canvas.targets.push((canvas.row(row), Target::Write(writes.len() - 1 - place)));
    }
}

fn line_of(write: &PixelWrite, digits: usize, has_colour: bool) -> Line<'static> {
    let colour = |[red, green, blue]: [u8; 3]| {
        let patch = has_colour.then(|| Span::styled("  ", Style::new().bg(Color::Rgb(red, green, blue))));
        patch.into_iter().chain([Span::styled(format!(" {red:3} {green:3} {blue:3}"), PLAIN)])
    };
    let start = [" ".into(), format!("{:digits$} ", write.command).into()].into_iter();
    let colours = colour(write.before).chain([Span::styled(" → ", FAINT)]).chain(colour(write.after));
    start.chain(colours).chain([Span::styled(format!("  {}", write.describe()), FAINT)]).collect()
}
