//! What the command does, or what is wrong with it: why, who is to blame, and the fix.

use super::canvas::{Canvas, wrap};
use super::theme::{self, ACCENT, FAINT, GOOD, PLAIN, STRONG};
use crate::app::App;
use crate::model::{Moment, name_of};
use pcreplay_analysis::{CompatibilityClass, Excerpt, Problem, Site, describe_frame};
use pcreplay_formats::LayoutId;
use ratatui::text::{Line, Span};

/// With fewer lines than this, the words come first and the table is left out.
const ROOMY: usize = 7;

pub fn draw_empty(canvas: &mut Canvas<'_>, app: &App) -> usize {
    canvas.title("Nothing to show".into(), Vec::new());
    let text = match app.follower {
        _ if app.version().is_indexing() => "Reading the trace.",
        Some(_) => "The trace is empty so far. Its commands will appear here.",
        None => "This trace is empty: it holds no commands.",
    };
    canvas.note(text, PLAIN);
    0
}

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment, scroll: usize) -> usize {
    let (width, is_roomy) = (canvas.width(), canvas.height() >= ROOMY);
    let Some(worst) = moment.problems.first() else {
        let name = moment.verdict.map_or_else(
            || format!("Command {}", moment.row.number).into(),
            |_| Span::styled("✓ valid", GOOD),
        );
        canvas.title(name, Vec::new());
        let mut lines = wrap(&moment.sentence, width, PLAIN);
        let frame = moment.site.as_ref().map(Site::frame).filter(|frame| frame.source.is_some());
        lines.extend(frame.into_iter().flat_map(|frame| wrap(&describe_frame(frame), width, FAINT)));
        if let Some(Excerpt::Text(text)) = moment.site.as_ref().and_then(|site| moment.excerpt(site.focus)) {
            lines.push(Line::styled(format!("    {text}"), ACCENT));
        }
        if app.trace().totals().pushes == 0 && !app.version().is_indexing() {
            lines.extend(wrap(
                "This trace has no pushes: the program used no push constants.",
                width,
                STRONG,
            ));
        }
        return canvas.lines(lines, scroll);
    };
    let rules: Vec<_> = moment.problems.iter().map(|problem| problem.rule.name()).collect();
    let verdict = moment.verdict.map_or(worst.severity.name(), |verdict| verdict.name());
    let name = format!("{} {verdict}: {}", theme::mark(worst.severity), rules.join(", "));
    let left = canvas.title(Span::styled(name, theme::of_severity(worst.severity)), Vec::new());
    let vuid_in_title = worst.vuid.as_ref().filter(|vuid| !is_roomy && vuid.len() + 5 <= left);
    vuid_in_title.inspect(|vuid| canvas.corner(Line::styled(format!(" {vuid} ──"), FAINT), true));

    let mut lines = Vec::new();
    for (index, problem) in moment.problems.iter().enumerate() {
        if index > 0 {
            let heading = format!("{} {}", theme::mark(problem.severity), problem.rule);
            lines.extend([Line::default(), Line::styled(heading, theme::of_severity(problem.severity))]);
        }
        if is_roomy {
            lines.extend(wrap(&problem.what(), width, PLAIN));
            lines.extend(side_by_side(app, moment, problem));
            lines.extend(wrap(&fix_of(problem), width, STRONG));
        } else {
            lines.extend(wrap(&format!("{} {}", problem.what(), fix_of(problem)), width, PLAIN));
        }
        for site in problem.sites.iter().filter(|site| site.frame().source.is_some()).take(2) {
            lines.extend(wrap(
                &format!("{}: {}", site.role.name(), describe_frame(site.frame())),
                width,
                FAINT,
            ));
        }
        let vuid = problem.vuid.as_ref().filter(|_| index > 0 || vuid_in_title.is_none());
        lines.extend(vuid.into_iter().flat_map(|vuid| wrap(vuid, width, FAINT)));
    }
    canvas.lines(lines, scroll)
}

/// The ranges of the layout that was pushed through, and those that the shaders need.
fn side_by_side(app: &App, moment: &Moment, problem: &Problem) -> Vec<Line<'static>> {
    let catalog = moment.catalog();
    let fault = moment.faults.iter().find(|fault| fault.rule == problem.rule);
    let needed = fault
        .and_then(|fault| moment.uses().find(|uses| fault.stage.is_none_or(|stage| stage == uses.stage)));
    let Some((write, needed)) = fault.and_then(|fault| fault.culprit).zip(needed.map(|uses| uses.class))
    else {
        return Vec::new();
    };
    if write.class == needed {
        return Vec::new();
    }
    let column =
        |heading: &str, layout: Option<LayoutId>, class: CompatibilityClass, other: CompatibilityClass| {
            let mut heading = Line::from(Span::styled(format!("{heading} "), FAINT));
            heading.spans.extend(layout.map_or_else(
                || vec![Span::styled("these ranges", FAINT)],
                |layout| {
                    let name = name_of(catalog, layout);
                    vec![
                        theme::tag(&app.letters, layout),
                        Span::styled(format!(" {name}"), theme::of_layout(&app.letters, layout)),
                    ]
                },
            ));
            let ranges = catalog.ranges(class).iter().take(16).map(|range| {
                let style = if catalog.ranges(other).contains(range) { FAINT } else { PLAIN };
                Line::from(Span::styled(
                    format!("{} {}", range.stages, pcreplay_analysis::Span::from(range)),
                    style,
                ))
            });
            std::iter::once(heading).chain(ranges).collect::<Vec<_>>()
        };
    let own = moment.pipelines.first().and_then(|&pipeline| catalog.layout_of(pipeline));
    let (left, right) = (
        column("pushed through", Some(write.layout), write.class, needed),
        column("needs", own, needed, write.class),
    );
    let left_width = left.iter().map(Line::width).max().unwrap_or(0);
    let joined = |row: usize| {
        let (left, right) =
            (left.get(row).cloned().unwrap_or_default(), right.get(row).cloned().unwrap_or_default());
        let divider = Span::styled(format!("{} │ ", " ".repeat(left_width - left.width())), FAINT);
        std::iter::once("  ".into()).chain(left).chain([divider]).chain(right).collect()
    };
    (0..left.len().max(right.len())).map(joined).collect()
}

pub fn fix_of(problem: &Problem) -> String {
    if problem.fix.is_empty() { String::new() } else { format!("Fix: {}", problem.fix) }
}
