//! The bank, 16 bytes to a row: their values, and the letter of the layout that wrote each.

use super::canvas::Canvas;
use super::theme::{self, ACCENT, BAD, DOUBTFUL, FAINT, PLAIN, STRONG};
use crate::app::{App, Notation, Pane, Target};
use crate::model::{Byte, Moment};
use pcreplay_analysis::{Scalar, ScalarKind, Source};
use ratatui::layout::Rect;
use ratatui::style::{Modifier, Style};
use ratatui::text::{Line, Span};

/// Room for any 32-bit number.
const NUMBER_WIDTH: usize = 11;

fn offset_digits(app: &App) -> usize {
    if app.moment.as_ref().is_some_and(|moment| moment.bank_sizes().1 > 256) { 3 } else { 2 }
}

pub fn width(app: &App) -> u16 {
    offset_digits(app) as u16 + 4 * 9 + 1 + 16
}

/// What the marks and styles mean.
pub fn key() -> Line<'static> {
    let marks = [
        (" ·· unset ", FAINT),
        ("*changed ", STRONG),
        ("read", PLAIN.underlined()),
        (" ", PLAIN),
        ("!fault", BAD.reversed()),
        (" ≠stages ", DOUBTFUL),
        ("-- past limit ", FAINT),
    ];
    marks.into_iter().map(|(text, style)| Span::styled(text, style)).collect()
}

pub fn draw(canvas: &mut Canvas<'_>, app: &App, moment: &Moment) {
    draw_title(canvas, app);
    let has_ruler = canvas.height() > 16;
    if has_ruler {
        let columns = ["0", "4", "8", "c"];
        let ruler = match app.notation {
            Notation::Hex => columns.map(|column| format!(" {column:8}")).concat() + " written by",
            _ => columns.map(|column| format!(" {column:>NUMBER_WIDTH$}")).concat() + " by",
        };
        canvas.line(0, Line::styled(" ".repeat(offset_digits(app)) + &ruler, FAINT));
    }
    if canvas.is_boxed {
        canvas.corner(key(), false);
    }
    let rows = moment.bank_sizes().1.div_ceil(16);
    let first = (app.byte / 16).saturating_sub(8).min(rows - 16);
    for (line, row) in (usize::from(has_ruler)..).zip(first..first + 16) {
        Row { app, moment, start: 16 * row }.draw(canvas, line);
    }
}

fn draw_title(canvas: &mut Canvas<'_>, app: &App) {
    let notation = format!(" {} ", ["hex", "float", "signed", "unsigned"][app.notation as usize]);
    let name_of = |view: Option<pcreplay_formats::Stage>| view.map_or("all", |stage| stage.name());
    let mut views = app.views();
    let length = |views: &[_]| views.iter().map(|&view| name_of(view).len() + 2).sum::<usize>();
    while views.len() > 1 && length(&views) + notation.len() + 11 > canvas.outer.width.into() {
        views.remove(if views.last() == Some(&app.view) { 0 } else { views.len() - 1 });
    }
    let (mut x, mut tabs) = (canvas.outer.x + 7 + u16::from(canvas.is_focused), Vec::new());
    for view in views {
        let name = name_of(view);
        tabs.push(match view == app.view {
            true => Span::styled(format!("[{name}]"), ACCENT),
            false => Span::styled(format!(" {name} "), FAINT),
        });
        canvas.targets.push((Rect::new(x, canvas.outer.y, name.len() as u16 + 2, 1), Target::View(view)));
        x += name.len() as u16 + 2;
    }
    canvas.title("Bank".into(), tabs);
    canvas.corner(Line::styled(notation, FAINT), true);
}

struct Row<'a> {
    app: &'a App,
    moment: &'a Moment,
    start: u32,
}

impl Row<'_> {
    fn draw(&self, canvas: &mut Canvas<'_>, index: usize) {
        let (app, area) = (self.app, canvas.row(index));
        let bytes: Vec<(u32, Byte)> =
            (self.start..self.start + 16).map(|at| (at, self.moment.byte(app.view, at))).collect();
        let is_cursor_row = app.focus == Pane::Bank && app.byte / 16 == self.start / 16;
        let offset = format!("{:01$x}", self.start, offset_digits(app));
        let mut line =
            Line::from(Span::styled(offset, if is_cursor_row { ACCENT.reversed() } else { FAINT }));
        let mut add = |span: Span<'static>, offset: Option<u32>| {
            let cell = Rect { x: area.x + line.width() as u16, width: span.width() as u16, ..area };
            canvas.targets.extend(offset.map(|offset| (cell, Target::Byte(offset))));
            line.push_span(span);
        };
        for word in bytes.chunks(4) {
            if app.notation == Notation::Hex {
                add(self.mark(word), None);
                word.iter().for_each(|byte| {
                    add(Span::styled(self.digits(byte), self.style(&[*byte])), Some(byte.0))
                });
            } else {
                let (text, is_odd) = self.number(word);
                let style =
                    if is_odd { self.style(word).patch(DOUBTFUL).reversed() } else { self.style(word) };
                add(" ".repeat(NUMBER_WIDTH.saturating_sub(text.chars().count())).into(), Some(word[0].0));
                add(self.mark(word), None);
                add(Span::styled(text, style), Some(word[0].0));
            }
        }
        let stages_differ = bytes.iter().any(|byte| byte.1.stages_differ);
        add(if stages_differ { Span::styled("≠", DOUBTFUL) } else { " ".into() }, None);
        for part in bytes.chunks(if app.notation == Notation::Hex { 1 } else { 4 }) {
            add(
                Span::styled(self.letter(part), self.style(part).remove_modifier(Modifier::UNDERLINED)),
                Some(part[0].0),
            );
        }
        canvas.line(index, line);
    }

    fn is_past_limit(&self, offset: u32) -> bool {
        offset >= self.moment.bank_sizes().0
    }

    fn mark(&self, word: &[(u32, Byte)]) -> Span<'static> {
        match word.iter().find_map(|byte| byte.1.fault) {
            Some(fault) => Span::styled("!", theme::of_severity(fault.severity)),
            None if word.iter().any(|byte| byte.1.stages_differ) => Span::styled("≠", DOUBTFUL),
            None if word.iter().any(|byte| byte.1.is_changed) => Span::styled("*", STRONG),
            None => " ".into(),
        }
    }

    fn digits(&self, &(offset, byte): &(u32, Byte)) -> String {
        match (byte.value, byte.write.map(|write| write.source)) {
            (Some(value), _) => format!("{value:02x}"),
            (None, Some(Source::Gpu)) => "GG".into(),
            (None, Some(_)) => "??".into(),
            (None, None) if self.is_past_limit(offset) => "--".into(),
            (None, None) => "··".into(),
        }
    }

    /// The word as a number, and whether that is NaN or infinite.
    fn number(&self, word: &[(u32, Byte)]) -> (String, bool) {
        let Some(bits) =
            word.iter().rev().try_fold(0, |bits, byte| Some(bits << 8 | u64::from(byte.1.value?)))
        else {
            return (word.iter().map(|byte| self.digits(byte)).collect(), false);
        };
        let kind = match self.app.notation {
            Notation::Float => ScalarKind::Float,
            Notation::Signed => ScalarKind::Signed,
            Notation::Unsigned | Notation::Hex => ScalarKind::Unsigned,
        };
        let scalar = Scalar { kind, bytes: 4 };
        let is_odd = scalar.float(bits).is_some_and(|value| !value.is_finite());
        (super::members::fitted(scalar, bits, NUMBER_WIDTH), is_odd)
    }

    fn letter(&self, bytes: &[(u32, Byte)]) -> String {
        let layout_of = |byte: &(u32, Byte)| byte.1.write.map(|write| write.layout);
        match layout_of(&bytes[0]) {
            first if bytes.iter().any(|byte| layout_of(byte) != first) => '+',
            Some(layout) => self.app.letters.letter(layout),
            None if self.is_past_limit(bytes[0].0) => '-',
            None => '·',
        }
        .into()
    }

    fn style(&self, bytes: &[(u32, Byte)]) -> Style {
        let any = |test: fn(&Byte) -> bool| bytes.iter().any(|byte| test(&byte.1));
        let write = bytes.iter().find_map(|byte| byte.1.write);
        let mut style = write.map_or(FAINT, |write| theme::of_layout(&self.app.letters, write.layout));
        if let Some(fault) = bytes.iter().find_map(|byte| byte.1.fault) {
            style = theme::of_severity(fault.severity).reversed();
        }
        let attributes = [
            (any(|byte| byte.is_changed), Modifier::BOLD),
            (any(|byte| byte.is_read), Modifier::UNDERLINED),
            (write.is_some() && self.is_past_limit(bytes[0].0), Modifier::CROSSED_OUT),
        ];
        attributes.into_iter().for_each(|(applies, attribute)| style.add_modifier.set(attribute, applies));
        if self.app.focus == Pane::Bank && bytes.iter().any(|byte| byte.0 == self.app.byte) {
            style.fg = None;
            style.add_modifier.toggle(Modifier::REVERSED);
        }
        style
    }
}
