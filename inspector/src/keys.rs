//! What each key asks for. The help page is made from the same table.

use crate::model::Direction::{self, Backward, Forward};
use ratatui::crossterm::event::KeyCode::{self, Char};
use ratatui::crossterm::event::{KeyEvent, KeyModifiers};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Line(Direction),
    Sideways(Direction),
    /// By one pixel.
    NudgeLine(Direction),
    NudgeSideways(Direction),
    Page(Direction),
    End(Direction),
    Draw(Direction),
    Push(Direction),
    Frame(Direction),
    Finding(Direction),
    Error(Direction),
    Match(Direction),
    Change(Direction),
    Focus(Direction),
    Stage(Direction),
    Enter,
    Back,
    GoTo,
    Search,
    Fold,
    FoldFrames,
    Filter,
    Findings,
    Notation,
    Members,
    Verdict,
    Watch,
    Device,
    Source,
    Editor,
    Picture,
    Mark,
    Pixel,
    Buffers,
    Plot,
    Edit,
    Fix,
    Undo,
    Flip,
    Save,
    Help,
    Close,
    Quit,
}

pub struct Binding {
    pub shown: &'static str,
    pub meaning: &'static str,
    keys: &'static [(KeyCode, Action)],
}

macro_rules! bindings {
    ($($shown:literal $meaning:literal $($key:expr => $action:expr),+;)*) => {{
        use Action::*;
        &[$(Binding { shown: $shown, meaning: $meaning, keys: &[$(($key, $action)),+] }),*]
    }};
}

pub const GROUPS: [(&str, &[Binding]); 5] = [
    (
        "Move",
        bindings! {
            "j k" "next, previous command"
                Char('j') => Line(Forward), Char('k') => Line(Backward),
                KeyCode::Down => Line(Forward), KeyCode::Up => Line(Backward);
            "] [" "next, previous draw" Char(']') => Draw(Forward), Char('[') => Draw(Backward);
            ") (" "next, previous push" Char(')') => Push(Forward), Char('(') => Push(Backward);
            "} {" "next, previous frame" Char('}') => Frame(Forward), Char('{') => Frame(Backward);
            "PgDn PgUp" "a page down, up" KeyCode::PageDown => Page(Forward), KeyCode::PageUp => Page(Backward);
            "g G" "first, last command"
                Char('g') => End(Backward), Char('G') => End(Forward),
                KeyCode::Home => End(Backward), KeyCode::End => End(Forward);
            ":" "go to a command or frame" Char(':') => GoTo;
            "/ ; ," "search; next, previous" Char('/') => Search, Char(';') => Match(Forward), Char(',') => Match(Backward);
        },
    ),
    (
        "Find the bug",
        bindings! {
            "n N" "next, previous finding" Char('n') => Finding(Forward), Char('N') => Finding(Backward);
            "x X" "next, previous error" Char('x') => Error(Forward), Char('X') => Error(Backward);
            "Enter" "the push that wrote it" KeyCode::Enter => Enter;
            "Backspace" "back again; also b" KeyCode::Backspace => Back, Char('b') => Back;
            "F" "list the findings" Char('F') => Findings;
            "w" "watch the byte or member" Char('w') => Watch;
            "> <" "its next, previous change" Char('>') => Change(Forward), Char('<') => Change(Backward);
            "d" "what a device delivers" Char('d') => Device;
            "C o" "source; open in $EDITOR" Char('C') => Source, Char('o') => Editor;
        },
    ),
    (
        "Follow a wrong value",
        bindings! {
            "+ H J K L" "a pixel's draws; nudge"
                Char('+') => Pixel,
                Char('H') => NudgeSideways(Backward), Char('L') => NudgeSideways(Forward),
                Char('J') => NudgeLine(Forward), Char('K') => NudgeLine(Backward);
            "B" "the draw's buffers" Char('B') => Buffers;
            "P" "plot the member" Char('P') => Plot;
        },
    ),
    (
        "Look",
        bindings! {
            "Tab" "next pane" KeyCode::Tab => Focus(Forward), KeyCode::BackTab => Focus(Backward);
            "m" "members" Char('m') => Members;
            "v" "the whole verdict" Char('v') => Verdict;
            "h l" "fold, unfold; byte cursor"
                Char('h') => Sideways(Backward), Char('l') => Sideways(Forward),
                KeyCode::Left => Sideways(Backward), KeyCode::Right => Sideways(Forward);
            "Space z" "fold this, all frames" Char(' ') => Fold, Char('z') => FoldFrames;
            "f" "filter the commands" Char('f') => Filter;
            "s S" "next, previous stage" Char('s') => Stage(Forward), Char('S') => Stage(Backward);
            "t" "hex, float, int, uint" Char('t') => Notation;
            "Esc" "close what is open" KeyCode::Esc => Close;
            "? q" "help, quit" Char('?') => Help, Char('q') => Quit;
        },
    ),
    (
        "Try a change",
        bindings! {
            "p M" "picture, mark the draw" Char('p') => Picture, Char('M') => Mark;
            "e a" "edit; apply the fix" Char('e') => Edit, Char('a') => Fix;
            "c u" "flip before, after; undo" Char('c') => Flip, Char('u') => Undo;
            "W" "save as a new trace" Char('W') => Save;
        },
    ),
];

pub fn action_of(key: KeyEvent) -> Option<Action> {
    if key.modifiers.intersects(KeyModifiers::CONTROL | KeyModifiers::ALT) {
        return match key.code {
            Char('d' | 'f') => Some(Action::Page(Forward)),
            Char('u' | 'b') => Some(Action::Page(Backward)),
            Char('h' | 'o') => Some(Action::Back),
            Char('j') => Some(Action::Enter),
            _ => None,
        };
    }
    let mut all = GROUPS.iter().flat_map(|group| group.1).flat_map(|binding| binding.keys);
    all.find(|bound| bound.0 == key.code).map(|bound| bound.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_has_two_meanings() {
        for (code, action) in GROUPS.iter().flat_map(|group| group.1).flat_map(|binding| binding.keys) {
            assert_eq!(action_of((*code).into()), Some(*action));
        }
    }

    #[test]
    fn the_manual_lists_every_key() {
        let manual = include_str!("../../docs/inspector.md");
        for key in GROUPS.iter().flat_map(|group| group.1).flat_map(|binding| binding.shown.split(' ')) {
            assert!(manual.contains(&format!("`{key}`")), "docs/inspector.md lacks `{key}`");
        }
    }
}
