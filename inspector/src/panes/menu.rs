//! The list of findings, and the list of filters.

use super::canvas::{Canvas, spread, wrap};
use super::theme::{self, FAINT, PLAIN, SELECTED, STRONG};
use crate::app::{App, Choice, Menu, Target};
use crate::model::Filter;
use pcreplay_analysis::{Finding, count_of};
use ratatui::text::{Line, Span};

/// Lines below the findings for the selected one's words.
const DETAIL: usize = 8;

pub fn draw(canvas: &mut Canvas<'_>, app: &App, menu: &Menu) {
    let so_far = if app.has_work() { " so far" } else { "" };
    if menu.host_types.is_some() {
        canvas.title("Findings".into(), vec![Span::styled(format!("{}{so_far}", menu.choices.len()), FAINT)]);
    } else {
        canvas.title("Show only".into(), Vec::new());
    }
    let compared = menu.host_types.as_ref().filter(|it| !it.is_empty()).map(ToString::to_string);
    if menu.choices.is_empty() {
        return canvas.note(&format!("No findings{so_far}. {}", compared.unwrap_or_default()), PLAIN);
    }
    let footer = compared.map(|text| wrap(&text, canvas.width(), FAINT)).unwrap_or_default();
    let height = canvas.height().saturating_sub(footer.len());
    (height..).zip(footer).for_each(|(row, line)| canvas.line(row, line));
    let room =
        height.saturating_sub(if menu.host_types.is_some() { DETAIL } else { 0 }).min(menu.choices.len());
    let first = menu.selected.saturating_sub(room / 2).min(menu.choices.len() - room);
    for (row, (index, choice)) in menu.choices.iter().enumerate().skip(first).take(room).enumerate() {
        let mut line = match choice {
            Choice::Finding(finding) => of_finding(finding, canvas.width()),
            &Choice::Filter(filter) => of_filter(app, filter),
        };
        if index == menu.selected {
            line.spans[0] = "> ".into();
            line = spread(line, Line::default(), canvas.width());
            line.spans.iter_mut().for_each(|span| span.style = SELECTED);
        }
        canvas.line(row, line);
        canvas.targets.push((canvas.row(row), Target::Choice(index)));
    }
    if let Some(Choice::Finding(Finding { problem, .. })) = menu.choices.get(menu.selected) {
        let parts = [
            (problem.what(), PLAIN),
            (super::verdict::fix_of(problem), STRONG),
            (problem.vuid.clone().unwrap_or_default(), FAINT),
        ];
        let width = canvas.width();
        for (row, line) in
            (room + 1..height).zip(parts.iter().flat_map(|(text, style)| wrap(text, width, *style)))
        {
            canvas.line(row, line);
        }
    }
}

fn of_finding(finding: &Finding, width: usize) -> Line<'static> {
    let (severity, rule) = (finding.problem.severity, finding.problem.rule);
    let line = Line::from_iter([
        "  ".into(),
        Span::styled(format!("{} {rule:20}", theme::mark(severity)), theme::of_severity(severity)),
        format!("{:>12}", count_of(finding.count, "time")).into(),
        Span::styled(format!("  frame {}, command {}", finding.first_frame, finding.first_command), FAINT),
    ]);
    spread(line, Line::styled(finding.label.to_string(), FAINT), width)
}

fn of_filter(app: &App, filter: Option<Filter>) -> Line<'static> {
    let catalog = app.trace().catalog();
    let text = filter.map_or("everything".into(), |filter| filter.describe(catalog));
    let layout = match filter {
        Some(Filter::Layout(layout)) => Some(layout),
        Some(Filter::Pipeline(pipeline)) => catalog.layout_of(pipeline),
        _ => None,
    };
    let tag = layout
        .filter(|&layout| app.letters.place(layout).is_some())
        .map(|layout| theme::tag(&app.letters, layout));
    [Span::raw("  "), format!("{text}  ").into()].into_iter().chain(tag).collect()
}
