//! Colours and marks. The colours are mid-tones, which read on white and on black, and each has a mark or attribute too.

use crate::model::{Letters, Tally};
use pcreplay_analysis::Severity;
use pcreplay_formats::LayoutId;
use ratatui::style::{Color, Style};
use ratatui::text::Span;

pub const PLAIN: Style = Style::new();
pub const STRONG: Style = Style::new().bold();
pub const FAINT: Style = Style::new().fg(Color::Indexed(244));
pub const ACCENT: Style = Style::new().fg(Color::Indexed(32)).bold();
pub const GOOD: Style = Style::new().fg(Color::Indexed(28)).bold();
pub const BAD: Style = Style::new().fg(Color::Indexed(196)).bold();
pub const DOUBTFUL: Style = Style::new().fg(Color::Indexed(166)).bold();
pub const SELECTED: Style = Style::new().reversed().bold();

const LAYOUT_COLOURS: [u8; 8] = [32, 133, 64, 136, 30, 99, 168, 67];

pub fn of_severity(severity: Severity) -> Style {
    match severity {
        Severity::Error => BAD,
        Severity::Warning => DOUBTFUL,
        Severity::Note => ACCENT,
    }
}

pub fn mark(severity: Severity) -> &'static str {
    match severity {
        Severity::Error => "✗",
        Severity::Warning => "!",
        Severity::Note => "?",
    }
}

pub fn of_layout(letters: &Letters, layout: LayoutId) -> Style {
    letters
        .place(layout)
        .map_or(PLAIN, |place| PLAIN.fg(Color::Indexed(LAYOUT_COLOURS[place % LAYOUT_COLOURS.len()])))
}

pub fn tag(letters: &Letters, layout: LayoutId) -> Span<'static> {
    Span::styled(letters.tag(layout), of_layout(letters, layout).bold())
}

/// ` ✗2 !14`.
pub fn tally(tally: Tally) -> impl Iterator<Item = Span<'static>> {
    tally
        .counts()
        .map(|(severity, count)| Span::styled(format!(" {}{count}", mark(severity)), of_severity(severity)))
}
