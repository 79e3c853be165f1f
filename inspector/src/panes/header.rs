//! The top of the screen: where the cursor is, what was found, and the strip that shows where.

use super::canvas::{put, spread};
use super::theme::{self, ACCENT, BAD, DOUBTFUL, FAINT, GOOD, STRONG};
use crate::app::{App, Target};
use pcreplay_analysis::{Severity, Verdict, count_of};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

const LEAST_STRIP: usize = 12;

pub fn draw(buffer: &mut Buffer, targets: &mut Vec<(Rect, Target)>, area: Rect, app: &App) {
    let (width, has_own_line) = (usize::from(area.width), area.height > 1);
    let mut facts =
        Line::from_iter(place(app).into_iter().chain(counts(app, has_own_line)).chain(state(app)));
    let room = width.saturating_sub(facts.width() + if has_own_line { 2 } else { LEAST_STRIP + 2 });
    let cut = app.name.char_indices().nth(room.saturating_sub(1)).filter(|_| app.name.chars().count() > room);
    facts.spans.insert(
        0,
        Span::styled(cut.map_or(app.name.clone(), |cut| format!("{}…", &app.name[..cut.0])), STRONG),
    );
    let left = if has_own_line { 0 } else { (facts.width() + 1).min(width) as u16 };
    let strip = Rect { x: area.x + left, y: area.bottom() - 1, width: area.width - left, height: 1 };
    let program = app.trace().catalog().devices().first().map(|device| {
        pcreplay_analysis::printable(&format!(
            "{}, {} ",
            device.application,
            count_of(app.trace().totals().draws, "draw")
        ))
    });
    let program = Line::styled(program.filter(|_| has_own_line).unwrap_or_default(), FAINT);
    put(buffer, Rect { height: 1, ..area }, spread(facts, program, width));
    draw_strip(buffer, targets, strip, app);
}

fn place(app: &App) -> Vec<Span<'static>> {
    let (trace, Some(cursor)) = (app.trace(), &app.cursor) else { return Vec::new() };
    let of = |name: &str, here: u64, last: u64| {
        [
            Span::styled(format!("  {name} "), FAINT),
            here.to_string().into(),
            Span::styled(format!("/{last}"), FAINT),
        ]
    };
    let frames =
        trace.frames().map(|frames| of("frame", cursor.row.frame, frames.last.max(cursor.row.frame)));
    let command = of("command", cursor.row.number, trace.commands().saturating_sub(1));
    frames.into_iter().flatten().chain(command).collect()
}

fn counts(app: &App, in_words: bool) -> Vec<Span<'static>> {
    let survey = &app.version().survey;
    let mut spans: Vec<Span<'static>> = vec![" ".into()];
    if in_words {
        spans.extend(survey.tally.counts().map(|(severity, count)| {
            let text = format!(" {} {} ", theme::mark(severity), count_of(count, severity.name()));
            Span::styled(text, theme::of_severity(severity))
        }));
    } else {
        spans.extend(theme::tally(survey.tally));
    }
    let verdicts = survey.summary.verdicts();
    if app.trace().totals().pushes == 0 && !app.version().is_indexing() {
        spans.push(Span::styled(" no pushes", DOUBTFUL));
    } else if spans.len() == 1
        && !app.has_work()
        && verdicts.get(Verdict::Valid) == app.trace().totals().draws
    {
        spans.push(Span::styled(" ✓ all valid", GOOD));
        if survey.summary.has_uncompared_pushes() {
            spans.push(Span::styled(if in_words { ", not all types compared" } else { "*" }, FAINT));
        }
    }
    spans
}

fn state(app: &App) -> impl Iterator<Item = Span<'static>> {
    let (trace, edits) = (app.trace(), app.versions.len() as u64 - 1);
    let is_open_ended = !trace.is_finished() && !app.version().is_indexing();
    let is_damaged = trace.damage().next().is_some() || app.version().survey.has_met_damage();
    let states = [
        (edits > 0 && app.shows_original, "before".into(), DOUBTFUL.reversed()),
        (edits > 0 && !app.shows_original, format!("after {}", count_of(edits, "edit")), GOOD.reversed()),
        (is_damaged, "damaged".into(), BAD),
        (is_open_ended && app.follower.is_none(), "incomplete".into(), DOUBTFUL),
        (is_open_ended && app.follower.is_some(), "following".into(), ACCENT),
    ];
    states
        .into_iter()
        .filter(|state| state.0)
        .flat_map(|(_, text, style)| [" ".into(), Span::styled(text, style)])
}

fn draw_strip(buffer: &mut Buffer, targets: &mut Vec<(Rect, Target)>, area: Rect, app: &App) {
    let (survey, commands, cells) = (&app.version().survey, app.trace().commands(), u64::from(area.width));
    for cell in area.columns().filter(|_| commands > 0) {
        let edge = |cell: u64| (cell * commands).div_ceil(cells);
        let index = u64::from(cell.x - area.x);
        let stretch = edge(index)..edge(index + 1);
        let is_here = stretch.contains(&app.command());
        let (symbol, style) = match survey.worst_in(stretch.clone()) {
            Some(worst) if worst > Severity::Note || !is_here => {
                let style = theme::of_severity(worst);
                (theme::mark(worst), if is_here { style.reversed() } else { style })
            }
            _ if is_here => ("◆", ACCENT),
            _ if stretch.start >= survey.reached() && app.has_work() => ("·", FAINT),
            _ => ("━", FAINT),
        };
        buffer[cell.as_position()].set_symbol(symbol).set_style(style);
        targets.push((cell, Target::Stretch(stretch)));
    }
}
