//! The bottom line: a prompt, a message, or the keys that matter now.

use super::canvas::{put, spread};
use super::theme::{ACCENT, BAD, FAINT, PLAIN, SELECTED, STRONG};
use crate::app::{App, Overlay, Pane, Prompt, Target};
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Clear, Widget};

pub fn draw(frame: &mut Frame<'_>, area: Rect, app: &App) {
    let message = app
        .message
        .as_ref()
        .map(|message| Line::styled(&message.text[..], if message.is_failure { BAD } else { STRONG }));
    if let Some(prompt) = &app.prompt {
        if let Some(message) = message {
            let above = Rect { y: area.y - 1, ..area };
            Clear.render(above, frame.buffer_mut());
            put(frame.buffer_mut(), above, message);
        }
        return draw_prompt(frame, area, prompt);
    }
    let progress = progress(app);
    let room = Rect { width: area.width.saturating_sub(progress.width() as u16), ..area };
    put(frame.buffer_mut(), area, spread(Line::default(), progress, area.width.into()));
    put(frame.buffer_mut(), room, message.unwrap_or_else(|| hint_line(app, room.width.into())));
}

fn draw_prompt(frame: &mut Frame<'_>, area: Rect, prompt: &Prompt) {
    let question = Line::styled(format!("{} ", prompt.question), ACCENT);
    let used = (question.width() as u16).min(area.width * 2 / 3);
    put(frame.buffer_mut(), Rect { width: used, ..area }, question);
    let room = Rect { x: area.x + used, width: area.width - used, ..area };
    let scroll = prompt.input.visual_scroll(usize::from(room.width) - 1);
    let text = Span::styled(prompt.input.value(), if prompt.is_offer { SELECTED } else { PLAIN });
    frame.render_widget(ratatui::widgets::Paragraph::new(text).scroll((0, scroll as u16)), room);
    frame.set_cursor_position((room.x + prompt.input.visual_cursor().saturating_sub(scroll) as u16, room.y));
}

fn progress(app: &App) -> Line<'static> {
    let percent = |command: u64| command * 100 / app.trace().commands().max(1);
    let text = match &app.seek {
        Some(seek) => format!(" searching at {}%, Esc stops ◌", percent(seek.position())),
        None if app.version().is_indexing() => " reading ◌".into(),
        None if let Some(series) = app.series().filter(|it| it.is_busy()) => {
            format!(" plotting {}% ◌", percent(series.reached()))
        }
        None if app.has_work() => format!(" judging {}% ◌", percent(app.version().survey.reached())),
        None if app.is_editing() => " writing ◌".into(),
        None if app.is_busy() => " replaying ◌".into(),
        None => String::new(),
    };
    Line::styled(text, ACCENT)
}

/// As many hints as fit, and always the one for help.
fn hint_line(app: &App, width: usize) -> Line<'static> {
    let spans = |(key, meaning): (&str, &str)| {
        [Span::styled(key.to_owned(), ACCENT), Span::styled(format!(" {meaning}  "), FAINT)]
    };
    let last = spans(if app.overlay.is_some() { ("Esc", "close") } else { ("?", "help") });
    let mut room = width.saturating_sub(last.iter().map(Span::width).sum());
    let watching = app
        .watch
        .as_ref()
        .filter(|_| !matches!(app.focus, Pane::Buffers | Pane::Plot))
        .map(|watch| format!("change of {}", watch.name));
    let hints = hints(app).into_iter().filter(|hint| hint.0).map(|hint| (hint.1, hint.2));
    let hints = watching.as_deref().map(|meaning| ("> <", meaning)).into_iter().chain(hints).map(spans);
    let fitting = hints.take_while(|hint| {
        room.checked_sub(hint.iter().map(Span::width).sum()).map(|left| room = left).is_some()
    });
    fitting.flatten().chain(last).collect()
}

/// Each with whether it applies, the most useful first.
fn hints(app: &App) -> Vec<(bool, &'static str, &'static str)> {
    let problem = app.moment.as_ref().and_then(|moment| moment.problems.first());
    let shows = |pane| app.targets.iter().any(|target| target.1 == Target::Pane(pane));
    let (is_edited, is_full) = (app.versions.len() > 1, app.trace().reader().is_full());
    let is_faulty_draw = app.moment.as_ref().is_some_and(|moment| !moment.faults.is_empty());
    let has_line = app
        .moment
        .as_ref()
        .and_then(|moment| moment.site.as_ref())
        .is_some_and(|site| site.frame().source.is_some());
    let mut hints = match (&app.overlay, app.focus) {
        (Some(Overlay::Help), _) => return vec![(true, "j k", "scroll")],
        (Some(Overlay::Menu(_)), _) => return vec![(true, "j k", "move"), (true, "Enter", "choose")],
        (None, Pane::Bank) => vec![
            (true, "h j k l", "byte"),
            (true, "Enter", "its push"),
            (true, "w", "watch"),
            (true, "s", "stage"),
            (true, "t", "type"),
        ],
        (None, Pane::Members) => vec![
            (true, "j k", "member"),
            (true, "Enter", "its push"),
            (true, "e", "edit"),
            (true, "w", "watch"),
            (true, "P", "plot"),
        ],
        (None, Pane::Picture) => vec![
            (true, "h j k l", "move"),
            (true, "Enter", "the draw"),
            (true, "Tab", "list"),
            (true, "H J K L", "by a pixel"),
            (true, ":", "X,Y"),
        ],
        (None, Pane::Pixel) => {
            vec![(true, "Enter", "the draw"), (true, "j k", "choose"), (true, "+", "move the cursor")]
        }
        (None, Pane::Buffers) => vec![
            (app.is_edited(), "; ,", "≠ original"),
            (true, "> <", "change"),
            (true, "n", "NaN"),
            (true, ":", "index"),
            (true, "PgDn", "page"),
            (true, "Enter", "open"),
            (true, "] [", "draw"),
            (true, "j k", "row"),
            (true, "e", "edit"),
        ],
        (None, Pane::Plot) => vec![
            (true, "h l", "draw"),
            (true, "n", "NaN, jump"),
            (true, "g G", "least, greatest"),
            (app.plot.as_ref().is_some_and(|plot| !plot.is_of_trace), "P", "whole trace"),
            (app.series().is_some_and(|it| it.field.components().count() > 1), "j k", "component"),
            (true, "Enter", "its push"),
        ],
        (None, Pane::Verdict | Pane::Device | Pane::Source) => vec![(true, "j k", "scroll")],
        (None, _) => vec![
            (problem.is_some_and(|problem| problem.cause.is_some()), "Enter", "guilty push"),
            (
                problem.is_none()
                    && app.pixel.is_some()
                    && app.cursor.as_ref().is_some_and(|it| it.row.is_draw),
                "Enter",
                "its push",
            ),
            (app.can_go_back(), "Backspace", "back"),
            (is_edited, "c", "before/after"),
            (true, "n", "next finding"),
            (is_faulty_draw, "a", "apply fix"),
            (problem.is_some() && !shows(Pane::Members), "v", "more"),
            (has_line && !shows(Pane::Source), "C", "source"),
            (has_line && shows(Pane::Source), "o", "editor"),
            (shows(Pane::Picture), "+", "pixel"),
            (shows(Pane::Picture), "M", "mark"),
            (is_full, "p", "picture"),
            (is_full, "B", "buffers"),
            (app.version().listing.filter().is_some(), "Esc", "no filter"),
        ],
    };
    hints.extend([
        (app.focus != Pane::Commands, "Esc", "commands"),
        (app.focus != Pane::Buffers, "] [", "draw"),
        (app.focus != Pane::Picture, "Tab", "pane"),
        (true, ") (", "push"),
        (true, "} {", "frame"),
        (true, "F", "findings"),
        (true, "d", "device"),
        (true, "f", "filter"),
        (true, "/", "search"),
        (true, "q", "quit"),
    ]);
    hints
}
