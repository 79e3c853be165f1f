//! The watched member's value at each draw that reads it, from left to right.

use super::canvas::{Canvas, put};
use super::members::fitted;
use super::theme::{ACCENT, BAD, DOUBTFUL, FAINT, PLAIN, STRONG};
use crate::app::{App, Plot, Target};
use crate::model::{Extent, Moment, Oddity, Sample, Series};
use pcreplay_analysis::{Field, count_of};
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

/// The columns that the scale takes at the left.
const SCALE: u16 = 10;

/// How many columns a pane of this width has for draws.
pub fn columns(width: u16) -> usize {
    width.saturating_sub(SCALE + 1).max(1).into()
}

/// `model[3][0]` or `colour.y`.
fn component_name(field: &Field, component: usize) -> String {
    let (column, row) = (component as u32 / field.rows, component as u32 % field.rows);
    match ("xyzw".chars().nth(row as usize), field.columns, field.rows) {
        (_, 1, 1) => field.path.clone(),
        (Some(letter), 1, ..=4) => format!("{}.{letter}", field.path),
        (_, 1, _) => format!("{}[{row}]", field.path),
        _ => format!("{}[{column}][{row}]", field.path),
    }
}

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment) {
    let Some((plot, series)) = app.plot.as_ref().zip(app.series()) else { return };
    let scope =
        if plot.is_of_trace { "the whole trace".into() } else { format!("frame {}", moment.row.frame) };
    let so_far = if series.is_busy() { " so far" } else { "" };
    let subject = format!(" in {scope}, {}{so_far}", count_of(series.draws, "draw"));
    canvas.title(
        "Plot".into(),
        vec![
            Span::styled(component_name(&series.field, plot.component), STRONG),
            Span::styled(subject, FAINT),
        ],
    );
    if series.buckets.is_empty() || canvas.height() < 6 {
        let text = format!("No draw of {scope} reads {}{so_far}.", series.field.path);
        return canvas
            .note(if series.buckets.is_empty() { &text } else { "There is no room for it." }, FAINT);
    }
    let (whole, oddities) =
        (series.extent(plot.component, 0..series.buckets.len()), series.oddities(plot.component));
    summary(canvas, plot, series, whole, &oddities);
    let inner = canvas.inner;
    let chart = Rect::new(inner.x + SCALE + 1, inner.y + 2, columns(inner.width) as u16, inner.height - 3);
    for y in chart.top()..chart.bottom() {
        let sample =
            if y == chart.top() { whole.greatest } else { whole.least.filter(|_| y + 1 == chart.bottom()) };
        let label = sample.map(|it| fitted(series.field.scalar, it.bits, usize::from(SCALE) - 1));
        let line = format!(
            "{:>width$} {}",
            label.as_deref().unwrap_or(""),
            if label.is_some() { '┤' } else { '│' },
            width = usize::from(SCALE) - 1
        );
        put(canvas.buffer, Rect::new(inner.x, y, SCALE + 1, 1), Line::styled(line, FAINT));
    }
    let (here, mut cursor) = (series.bucket_at(app.command()), Vec::new());
    for (x, buckets) in (chart.x..).zip(series.columns(chart.width.into())) {
        let oddity = oddities[buckets.clone()].iter().flatten().min_by_key(|it| it.is_jump).copied();
        let is_here = here.is_some_and(|here| buckets.contains(&here));
        cursor.extend(is_here.then_some(x));
        let extent = series.extent(plot.component, buckets.clone());
        let column = Column { area: Rect { x, width: 1, ..chart }, extent, whole, oddity, is_here };
        column.draw(canvas, series.buckets[buckets.start].first, plot.component);
    }
    cursor.get(cursor.len() / 2).inspect(|&&x| draw_cursor(canvas, x, plot, series, moment));
}

/// The first line: the least and the greatest value, which can be clicked, and what stands out.
fn summary(
    canvas: &mut Canvas<'_>,
    plot: &Plot,
    series: &Series,
    whole: Extent,
    oddities: &[Option<Oddity>],
) {
    let mut line = Line::default();
    for (name, sample) in [("least", whole.least), ("greatest", whole.greatest)] {
        let Some(Sample { command, bits, .. }) = sample else { continue };
        let start = line.width() as u16;
        line.spans.extend([
            Span::styled(format!("{name} "), FAINT),
            Span::styled(series.field.scalar.format(bits), STRONG),
        ]);
        let area = Rect { x: canvas.inner.x + start, width: line.width() as u16 - start, ..canvas.row(0) };
        canvas.targets.push((area.intersection(canvas.inner), Target::Sample(command, plot.component)));
        line.push_span("   ");
    }
    let draws = (0..series.field.components().count())
        .map(|it| series.extent(it, 0..series.buckets.len()).not_finite_draws);
    if let count @ 1.. = draws.sum() {
        line.push_span(Span::styled(format!("! {count} NaN or inf   "), BAD));
    }
    if oddities.iter().flatten().any(|it| it.is_jump) {
        line.push_span(Span::styled("↕ jumps", DOUBTFUL));
    }
    canvas.line(0, line);
}

struct Column {
    area: Rect,
    extent: Extent,
    whole: Extent,
    oddity: Option<Oddity>,
    is_here: bool,
}

impl Column {
    /// A bar from its least value to its greatest. A click goes to what stands out in it, or else to the nearer of those two.
    fn draw(&self, canvas: &mut Canvas<'_>, first: u64, component: usize) {
        let (area, halves) = (self.area, 2 * self.area.height);
        let [bottom, top] =
            [self.whole.least, self.whole.greatest].map(|it| it.map_or(0.0, |it| it.value / 2.0));
        let half_of = |sample: Sample| match (top - sample.value / 2.0) / (top - bottom) {
            down if down.is_finite() => (down * f64::from(halves - 1)).round() as u16,
            _ => halves / 2,
        };
        let bar = self
            .extent
            .greatest
            .zip(self.extent.least)
            .map(|(greatest, least)| half_of(greatest)..=half_of(least));
        let style = match self.oddity {
            Some(Oddity { is_jump: true, .. }) => DOUBTFUL,
            Some(_) => BAD,
            None if self.is_here => ACCENT,
            None => PLAIN,
        };
        let mark = self.oddity.map_or(" ", |it| if it.is_jump { "↕" } else { "!" });
        canvas.buffer[(area.x, area.y - 1)].set_symbol(mark).set_style(style);
        for row in 0..area.height {
            let has = |half| bar.as_ref().is_some_and(|bar| bar.contains(&half));
            let symbol = [[" ", "▄"], ["▀", "█"]][usize::from(has(2 * row))][usize::from(has(2 * row + 1))];
            canvas.buffer[(area.x, area.y + row)].set_symbol(symbol).set_style(style);
            let samples = [self.extent.greatest, self.extent.least].into_iter().flatten();
            let nearer =
                samples.min_by_key(|&it| half_of(it).abs_diff(2 * row)).map_or(first, |it| it.command);
            let target = self
                .oddity
                .map_or(Target::Sample(nearer, component), |it| Target::Sample(it.command, it.component));
            // The top row takes the mark's clicks too.
            let above = u16::from(row == 0);
            canvas.targets.push((Rect { y: area.y + row - above, height: 1 + above, ..area }, target));
        }
    }
}

/// The last line: where the cursor is, and the value there.
fn draw_cursor(canvas: &mut Canvas<'_>, x: u16, plot: &Plot, series: &Series, moment: &Moment) {
    let member = moment.members.iter().find(|it| it.is_read && it.field.path == series.field.path);
    let value = member.and_then(|it| {
        let bits = moment.machine.bank().value(it.stage, it.field.components().nth(plot.component)?)?;
        Some(format!("{} at ", it.field.scalar.format(bits)))
    });
    let text = Span::styled(format!(" {}command {} ", value.unwrap_or_default(), moment.row.number), PLAIN);
    let (row, arrow, width) =
        (canvas.row(canvas.height() - 1), Span::styled("▲", ACCENT), text.width() as u16);
    let (x, spans) = if x + width < row.right() {
        (x, [arrow, text])
    } else {
        (x.saturating_sub(width).max(row.x), [text, arrow])
    };
    put(canvas.buffer, Rect { x, width: row.right() - x, ..row }, Line::from_iter(spans));
}
