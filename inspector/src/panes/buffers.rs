//! The buffers that a draw's shaders use, before and after it.

use super::canvas::{Canvas, spread, wrap};
use super::theme::{ACCENT, BAD, DOUBTFUL, FAINT, PLAIN, SELECTED, STRONG};
use crate::app::{App, Target};
use crate::model::BufferRow;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

/// Names line up as far as this, and values start after them.
const WIDEST_NAME: usize = 28;

pub fn draw(canvas: &mut Canvas<'_>, app: &App) {
    let Some(buffers) = &app.buffers else { return };
    let (width, tree) = (canvas.width(), &buffers.tree);
    let subject = buffers.contents.result.iter().flatten().map(|it| {
        let edits = if app.is_edited() { ", ≠ the original" } else { "" };
        Span::styled(format!("of command {}: * before → after{edits}", it.command), FAINT)
    });
    canvas.title("Buffers".into(), subject.collect());
    let contents = match &buffers.contents.result {
        None if buffers.is_running() => return canvas.note("Replaying.", FAINT),
        None => return canvas.note(super::NO_DRAW, FAINT),
        Some(Err(error)) => return canvas.note(error, BAD),
        Some(Ok(_)) if tree.rows.is_empty() => {
            return canvas.note("Its shaders use no uniform buffer, storage buffer or address.", FAINT);
        }
        Some(Ok(contents)) => contents,
    };
    let mut head = super::cautions(&contents.cautions, width);
    head.truncate(canvas.height() / 3);
    let selected = tree.place();
    let name_width = tree.rows.iter().filter(|row| row.depth > 0).map(|row| heading(row).width()).max();
    let name_width = name_width.unwrap_or(0).min(WIDEST_NAME);
    let (mut lines, mut owners) = (Vec::new(), Vec::new());
    for (place, row) in tree.rows.iter().enumerate() {
        let mut line = heading(row);
        line.push_span(" ".repeat(if row.depth > 0 { name_width.saturating_sub(line.width()) } else { 0 }));
        line.spans.extend(values(row));
        if place != selected {
            lines.push(line);
        } else {
            lines.extend(selected_lines(row, line, width, canvas.is_focused));
        }
        let indent = " ".repeat(5 + row.depth.min(width / 4));
        let remark =
            row.remark.iter().flat_map(|text| wrap(text, width.saturating_sub(indent.len()), DOUBTFUL));
        lines.extend(remark.map(|line| Line::styled(format!("{indent}{line}"), DOUBTFUL)));
        owners.resize(lines.len(), place);
    }
    let (start, end) =
        (owners.partition_point(|&it| it < selected), owners.partition_point(|&it| it <= selected));
    // The rows after the selected one are mostly its own, so a few of them stay in view.
    let room = canvas.height() - head.len();
    let first = (end + room / 3).min(lines.len()).saturating_sub(room).min(start);
    for (row, &owner) in (head.len()..canvas.height()).zip(&owners[first..]) {
        canvas.targets.push((canvas.row(row), Target::BufferRow(owner)));
    }
    head.extend(lines.drain(first..));
    canvas.lines(head, 0);
}

/// Values that don't fit beside the name go below it.
fn selected_lines(
    row: &BufferRow,
    whole: Line<'static>,
    width: usize,
    is_focused: bool,
) -> Vec<Line<'static>> {
    let (mut line, below) =
        if whole.width() <= width { (whole, Vec::new()) } else { (heading(row), values(row)) };
    line.spans[0] = ">".into();
    if is_focused {
        line = spread(line, Line::default(), width);
        line.spans.iter_mut().for_each(|span| span.style = SELECTED);
    }
    let below = below.into_iter().flat_map(|span| {
        let lines = wrap(span.content.trim(), width.saturating_sub(6), span.style).into_iter().take(4);
        lines.map(move |line| Line::styled(format!("      {line}"), span.style))
    });
    std::iter::once(line).chain(below).collect()
}

/// Its marks, its type and its name.
fn heading(row: &BufferRow) -> Line<'static> {
    let mark =
        |is_set: bool, sign: &'static str, style: Style| Span::styled(if is_set { sign } else { " " }, style);
    let fold = row.is_open.map_or(' ', |is_open| if is_open { '▾' } else { '▸' });
    let gap = if row.type_name.is_empty() { "" } else { " " };
    Line::from_iter([
        " ".into(),
        mark(row.is_changed, "*", ACCENT),
        mark(row.is_edited, "≠", DOUBTFUL),
        format!("{}{fold} ", " ".repeat(row.depth.min(24))).into(),
        Span::styled(format!("{}{gap}", row.type_name), FAINT),
        Span::styled(row.name.clone(), if row.name.starts_with('[') { PLAIN } else { STRONG }),
    ])
}

fn values(row: &BufferRow) -> Vec<Span<'static>> {
    let value = |sign: &str, text: &String, style: Style| {
        let is_odd = text.contains("<NaN>") || text.contains("inf>");
        Span::styled(format!("{sign}{text}"), if is_odd { BAD } else { style })
    };
    let gap = if row.name.is_empty() { "" } else { "  " };
    let all = [
        Some(&row.note).filter(|it| !it.is_empty()).map(|note| Span::styled(format!("{gap}{note}"), FAINT)),
        Some(&row.before).filter(|it| !it.is_empty()).map(|text| value("  ", text, PLAIN)),
        row.after.as_ref().map(|text| value(" → ", text, ACCENT)),
        row.original.as_ref().map(|text| value("  ≠ ", text, DOUBTFUL)),
    ];
    all.into_iter().flatten().collect()
}
