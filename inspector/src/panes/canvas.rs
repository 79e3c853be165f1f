//! A pane's frame and the lines inside it.

use super::theme::{ACCENT, FAINT, STRONG};
use crate::app::Target;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Borders, Padding, Widget};

pub struct Canvas<'a> {
    pub buffer: &'a mut Buffer,
    pub targets: &'a mut Vec<(Rect, Target)>,
    pub outer: Rect,
    pub inner: Rect,
    /// Whether there is room for a box, as against a rule above and beside it.
    pub is_boxed: bool,
    pub is_focused: bool,
}

fn block(area: Rect, is_boxed: bool) -> Block<'static> {
    match (is_boxed, area.x) {
        (true, _) => Block::bordered().border_type(BorderType::Rounded).padding(Padding::horizontal(1)),
        (false, 0) => Block::new().borders(Borders::TOP),
        (false, _) => Block::new().borders(Borders::TOP | Borders::LEFT),
    }
}

pub fn inside(area: Rect, is_boxed: bool) -> Rect {
    block(area, is_boxed).inner(area)
}

impl<'a> Canvas<'a> {
    pub fn new(
        buffer: &'a mut Buffer,
        targets: &'a mut Vec<(Rect, Target)>,
        outer: Rect,
        is_boxed: bool,
        is_focused: bool,
    ) -> Self {
        block(outer, is_boxed).border_style(if is_focused { ACCENT } else { FAINT }).render(outer, buffer);
        Self { buffer, targets, outer, inner: inside(outer, is_boxed), is_boxed, is_focused }
    }

    pub fn width(&self) -> usize {
        self.inner.width.into()
    }

    pub fn height(&self) -> usize {
        self.inner.height.into()
    }

    /// Writes the pane's name and what follows it, and returns how many columns of the top rule are left.
    pub fn title(&mut self, name: Span<'_>, rest: Vec<Span<'_>>) -> usize {
        let style =
            if self.is_focused { ACCENT.patch(name.style).reversed() } else { STRONG.patch(name.style) };
        let mut line = Line::from(Span::styled(format!(" {} ", name.content), style));
        if !rest.is_empty() {
            line.spans.extend(self.is_focused.then(|| " ".into()));
            line.spans.extend(rest.into_iter().chain([" ".into()]));
        }
        let area =
            Rect { x: self.outer.x + 1, width: self.outer.width.saturating_sub(2), height: 1, ..self.outer };
        let left = usize::from(area.width).saturating_sub(line.width());
        put(self.buffer, area, line);
        left
    }

    /// Writes on the top rule or the bottom one, at the right.
    pub fn corner(&mut self, text: Line<'_>, at_top: bool) {
        let width = (text.width() as u16).min(self.outer.width.saturating_sub(2));
        let y = if at_top { self.outer.y } else { self.outer.bottom().saturating_sub(1) };
        put(self.buffer, Rect::new(self.outer.right().saturating_sub(width + 1), y, width, 1), text);
    }

    pub fn row(&self, index: usize) -> Rect {
        let y = self.inner.y.saturating_add(index.try_into().unwrap_or(u16::MAX));
        Rect { y, height: 1, ..self.inner }.intersection(self.inner)
    }

    pub fn line(&mut self, index: usize, line: Line<'_>) {
        put(self.buffer, self.row(index), line);
    }

    /// Shows the lines from `first` on, with a sign if more follow. It returns the first that it did show.
    pub fn lines(&mut self, lines: Vec<Line<'_>>, first: usize) -> usize {
        let (count, height) = (lines.len(), self.height());
        let first = first.min(count.saturating_sub(height));
        let shown = lines.into_iter().skip(first).take(height);
        shown.enumerate().for_each(|(index, line)| self.line(index, line));
        if first + height < count {
            self.corner(Line::styled(" ▾ ", ACCENT), !self.is_boxed);
        }
        first
    }

    pub fn note(&mut self, text: &str, style: Style) {
        self.lines(wrap(text, self.width(), style), 0);
    }
}

/// Writes a line, and marks the place where it is cut.
pub fn put(buffer: &mut Buffer, area: Rect, line: Line<'_>) {
    let area = area.intersection(buffer.area);
    if area.is_empty() {
        return;
    }
    buffer.set_style(
        Rect { width: area.width.min(line.width().try_into().unwrap_or(u16::MAX)), ..area },
        Style::reset(),
    );
    buffer.set_line(area.x, area.y, &line, area.width);
    if line.width() > area.width.into() {
        buffer[(area.right() - 1, area.y)].set_symbol("…");
    }
}

pub fn wrap(text: &str, width: usize, style: Style) -> Vec<Line<'static>> {
    let options = textwrap::Options::new(width.max(1)).word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::wrap(text, options).into_iter().map(|line| Line::styled(line.into_owned(), style)).collect()
}

/// `left`, and then `right` at the far end if there is room for it.
pub fn spread<'a>(mut left: Line<'a>, right: Line<'a>, width: usize) -> Line<'a> {
    if let Some(gap) = width.checked_sub(left.width() + right.width()).filter(|&gap| gap > 0) {
        left.spans.push(" ".repeat(gap).into());
        left.spans.extend(
            right.spans.into_iter().map(|span| Span::styled(span.content, right.style.patch(span.style))),
        );
    }
    left
}
