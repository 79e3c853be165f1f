//! Where in the program the command came from: its stack, with each frame's line.

use super::canvas::{Canvas, wrap};
use super::theme::{ACCENT, FAINT, PLAIN, STRONG};
use crate::model::Moment;
use pcreplay_analysis::{Excerpt, describe_frame};
use ratatui::text::{Line, Span};

pub fn draw(canvas: &mut Canvas<'_>, moment: &Moment, scroll: usize) -> usize {
    canvas.title("Source".into(), Vec::new());
    let Some(site) = &moment.site else {
        canvas.note("The trace has no site for this command. Pushes, draws, binds, layouts and pipelines have one, unless sites were turned off.", FAINT);
        return 0;
    };
    let (mut lines, mut focus_end) = (Vec::new(), 0);
    for (index, frame) in site.stack.iter().enumerate().take(site.focus + 1 + site.callers().count()) {
        let (mark, style) = if index == site.focus { ("> ", STRONG) } else { ("  ", PLAIN) };
        for (row, line) in
            wrap(&describe_frame(frame), canvas.width().saturating_sub(2), style).into_iter().enumerate()
        {
            lines.push(
                Line::from_iter(
                    [Span::raw(if row == 0 { mark } else { "  " })].into_iter().chain(line.spans),
                )
                .style(style),
            );
        }
        let (text, style) = match moment.excerpt(index) {
            Some(Excerpt::Text(text)) => (&text[..], if index == site.focus { ACCENT } else { FAINT }),
            Some(Excerpt::Changed) => ("(the file has changed since it was compiled)", FAINT),
            _ => ("", FAINT),
        };
        let excerpt = wrap(text, canvas.width().saturating_sub(4), style)
            .into_iter()
            .take(3)
            .filter(|line| line.width() > 0);
        lines.extend(
            excerpt
                .map(|line| Line::from_iter([Span::raw("    ")].into_iter().chain(line.spans)).style(style)),
        );
        focus_end = if index == site.focus { lines.len() } else { focus_end };
    }
    if site.frame().source.is_none() {
        lines.extend(wrap("Build the program with -g to see its lines.", canvas.width(), FAINT));
    }
    let first = if canvas.is_focused { scroll } else { focus_end.saturating_sub(canvas.height()) };
    canvas.lines(lines, first)
}
