//! The keys, and what the bank's marks mean.

use super::bank;
use super::canvas::Canvas;
use super::theme::{ACCENT, FAINT, STRONG};
use crate::keys::{Binding, GROUPS};
use ratatui::text::{Line, Span};

const COLUMN: usize = 38;

pub fn draw(canvas: &mut Canvas<'_>, scroll: usize) -> usize {
    canvas.title("Keys".into(), Vec::new());
    let [left, right] = [&GROUPS[..2], &GROUPS[2..]].map(column);
    let mut lines: Vec<Line<'_>> = Vec::new();
    for row in 0..left.len().max(right.len()) {
        let mut line = left.get(row).cloned().unwrap_or_default();
        line.push_span(" ".repeat(COLUMN.saturating_sub(line.width())));
        line.spans.extend(right.get(row).cloned().unwrap_or_default());
        lines.push(line);
    }
    lines.push(std::iter::once(Span::styled("The bank ", STRONG)).chain(bank::key()).collect());
    lines.push(Line::styled(
        "          GG pushed by the GPU  ?? not known. The mouse clicks and scrolls.",
        FAINT,
    ));
    canvas.lines(lines, scroll)
}

fn column(groups: &[(&'static str, &[Binding])]) -> Vec<Line<'static>> {
    let of_binding = |binding: &Binding| {
        Line::from_iter([Span::styled(format!(" {:10}", binding.shown), ACCENT), binding.meaning.into()])
    };
    let of_group = |(name, bindings): &(&'static str, &[Binding])| -> Vec<_> {
        std::iter::once(Line::from(Span::styled(*name, STRONG)))
            .chain(bindings.iter().map(of_binding))
            .collect()
    };
    groups.iter().flat_map(of_group).collect()
}
