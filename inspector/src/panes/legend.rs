//! The layouts behind the bank's letters: their names and ranges.

use super::canvas::{Canvas, spread};
use super::theme::{self, FAINT};
use crate::app::App;
use crate::model::{Moment, name_of};
use ratatui::text::{Line, Span};

/// `vert` for `vertex`, and so on.
pub fn shorten_stages(text: &str) -> String {
    let stages = ["vertex", "fragment", "compute", "geometry"];
    stages.into_iter().fold(text.into(), |text, stage| text.replace(stage, &stage[..4]))
}

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment) {
    canvas.title("Layouts".into(), Vec::new());
    let (catalog, mut layouts) = (moment.catalog(), moment.layouts());
    layouts.retain(|&layout| app.letters.place(layout).is_some());
    layouts.sort_by_key(|&layout| app.letters.place(layout));
    let is_narrow = canvas.width() < 40;
    let has_two_lines_each = is_narrow && 2 * layouts.len() <= canvas.height();
    let mut lines = Vec::new();
    for layout in layouts {
        let name = name_of(catalog, layout);
        let name = Span::styled(format!(" {name}"), theme::of_layout(&app.letters, layout));
        let mut ranges =
            catalog.class(layout).map(|class| catalog.describe_ranges(class)).unwrap_or_default();
        if is_narrow {
            ranges = shorten_stages(&ranges).replace(", ", " ");
        }
        let mut line = Line::from_iter([theme::tag(&app.letters, layout), name]);
        let ranges = Span::raw(format!(" {}{ranges}", if is_narrow { "" } else { " " }));
        if !has_two_lines_each {
            line.push_span(ranges.clone());
        }
        let is_bound = moment.pipelines.iter().any(|&pipeline| catalog.layout_of(pipeline) == Some(layout));
        lines.push(spread(line, Line::styled(if is_bound { "bound " } else { "" }, FAINT), canvas.width()));
        lines.extend(has_two_lines_each.then(|| ranges.into()));
    }
    if lines.is_empty() {
        lines.push(Line::styled("Nothing is pushed here.", FAINT));
    }
    canvas.lines(lines, 0);
}
