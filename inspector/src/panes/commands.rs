//! The tree of frames, submits, command buffers, labels and commands.

use super::canvas::{Canvas, spread};
use super::legend::shorten_stages;
use super::theme::{self, DOUBTFUL, FAINT, GOOD, PLAIN, SELECTED, STRONG};
use crate::app::{App, Target};
use crate::model::{Item, Moment, Tally};
use ratatui::text::{Line, Span};

/// Below this width, rows lose their numbers and their first two levels of indentation.
const ROOMY: usize = 36;

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment) {
    let context = match app.version().listing.filter() {
        Some(filter) => Some(Span::styled(format!("only {}", filter.describe(moment.catalog())), DOUBTFUL)),
        None => Some(Span::styled(&moment.label[..], FAINT)).filter(|_| !moment.label.is_empty()),
    };
    canvas.title("Commands".into(), context.into_iter().collect());
    for (index, item) in app.window.iter().enumerate() {
        let is_selected = app.cursor.as_ref().is_some_and(|cursor| cursor.place() == item.place());
        let mut line = line_of(app, item, depth(app, item), canvas.width());
        if is_selected {
            line.spans[0] = ">".into();
            line = spread(line, Line::from(""), canvas.width());
            line.spans.iter_mut().for_each(|span| span.style = SELECTED);
        }
        canvas.line(index, line);
        canvas.targets.push((canvas.row(index), Target::Line(item.place())));
    }
}

fn depth(app: &App, item: &Item) -> usize {
    match item.is_heading {
        true => 0,
        false if app.version().listing.filter().is_some() => 1,
        false => 1 + item.row.enclosing().count(),
    }
}

fn line_of(app: &App, item: &Item, depth: usize, width: usize) -> Line<'static> {
    let (row, listing) = (&item.row, &app.version().listing);
    let indent = if width >= ROOMY { depth } else { depth.saturating_sub(2) }.min(width / 5);
    let mut line = Line::from_iter([" ".into(), " ".repeat(indent)]);
    let fold_sign = |is_folded| Span::raw(if is_folded { "▸ " } else { "▾ " });
    if item.is_heading {
        let is_folded = listing.is_frame_folded(row.frame);
        line.spans.extend([fold_sign(is_folded), Span::styled(format!("frame {}", row.frame), STRONG)]);
        line.spans.extend(theme::tally(app.version().survey.of_frame(row.frame)));
        return line;
    }
    let fold = listing.fold_at(row.number);
    line.push_span(match row.severity {
        _ if row.opens_scope() && listing.filter().is_none() => fold_sign(fold.is_some()),
        Some(severity) => Span::styled(format!("{} ", theme::mark(severity)), theme::of_severity(severity)),
        None if row.is_draw => Span::styled("✓ ", GOOD),
        None => "  ".into(),
    });
    let style = row.severity.map_or(if row.brief.is_minor { FAINT } else { PLAIN }, theme::of_severity);
    if !row.brief.verb.is_empty() {
        line.push_span(Span::styled(format!("{} ", row.brief.verb), style));
    }
    if let Some(layout) = row.brief.layout.filter(|&layout| app.letters.place(layout).is_some()) {
        line.spans.extend([theme::tag(&app.letters, layout), " ".into()]);
    }
    // A long name gives way to the counts of what is folded under it.
    let counts: Vec<Span<'_>> = theme::tally(fold.map_or(Tally::default(), |fold| fold.1)).collect();
    let room = width.saturating_sub(line.width() + counts.iter().map(Span::width).sum::<usize>());
    let is_push = row.brief.verb == "push";
    let text =
        if is_push && width < ROOMY { shorten_stages(&row.brief.text) } else { row.brief.text.clone() };
    let text = text.trim_end().chars().take(if counts.is_empty() { width } else { room });
    line.push_span(Span::styled(text.collect::<String>(), style));
    line.spans.extend(counts);
    let number = if width >= ROOMY { row.number.to_string() } else { String::new() };
    spread(line, Line::styled(number, FAINT), width)
}
