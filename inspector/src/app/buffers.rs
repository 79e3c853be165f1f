//! The pane of a draw's buffers: what it has read, and the keys that move in it.

use super::prompt::Purpose;
use super::{App, Pane};
use crate::jobs::{Latest, Question, Request, Subject, Task, read_all, read_more};
use crate::keys::Action;
use crate::model::{BufferTree, Contents, Direction, LoadedBuffer, Sought};
use anyhow::{Context, Result, ensure};

#[derive(Default)]
pub struct Buffers {
    pub contents: Latest<Subject, Contents>,
    pub tree: BufferTree,
    /// What the addresses that have just been opened lead to.
    more: Task<Vec<LoadedBuffer>>,
}

impl Buffers {
    pub fn is_running(&self) -> bool {
        self.contents.is_running() || self.more.is_running()
    }
}

impl App {
    pub(super) fn toggle_buffers(&mut self) -> Result<()> {
        self.require_full_trace("buffers")?;
        let was_focused = self.focus == Pane::Buffers;
        let buffers = self.buffers.take().unwrap_or_default();
        self.close_extras();
        if !was_focused {
            self.buffers = Some(buffers);
            self.set_focus(Pane::Buffers);
        }
        Ok(())
    }

    /// Asks for the buffers of the cursor's draw, and makes their rows for a pane of this height.
    pub(super) fn provide_buffers(&mut self, height: usize) {
        let shown = self.request(Question::Buffers { requests: Vec::new(), may_store: false });
        let original = shown.clone().filter(|_| self.is_edited()).map(|it| Request {
            trace: self.versions[0].path.clone().into(),
            command: self.in_original(it.command),
            submit: self.in_original(it.submit),
            ..it
        });
        let trace = self.trace().clone();
        let Some(Buffers { contents, tree, more }) = &mut self.buffers else { return };
        let Some(subject) = shown.map(|shown| Subject { shown, original }) else {
            return *contents = Latest::default();
        };
        contents.want(subject.clone(), || {
            *more = Task::default();
            read_all(&mut self.workers, trace, subject.clone())
        });
        // Until the next draw's have come, the last ones stay on screen.
        let Some(Ok(found)) = &contents.result else { return };
        tree.fit(found, height);
        if !tree.missing.is_empty() && !contents.is_running() && !more.is_running() {
            *more =
                read_more(&mut self.workers, subject, std::mem::take(&mut tree.missing), found.all.may_store);
        }
    }

    pub(super) fn collect_buffers(&mut self) -> Result<()> {
        let Some(Buffers { contents, tree, more }) = &mut self.buffers else { return Ok(()) };
        if contents.collect() {
            tree.outdate();
        }
        if let (Some(read), Some(Ok(found))) = (more.take(), &mut contents.result) {
            found.buffers.extend(read.map_err(anyhow::Error::msg)?);
            tree.outdate();
        }
        Ok(())
    }

    /// Returns whether the key means something there.
    pub(super) fn act_in_buffers(&mut self, action: Action) -> Result<bool> {
        let Some(Buffers { contents: Latest { result: Some(Ok(contents)), .. }, tree, .. }) =
            &mut self.buffers
        else {
            return Ok(matches!(action, Action::Line(_) | Action::Sideways(_) | Action::Enter));
        };
        let mut seek = |sought, what: &str, direction| {
            let side = if direction == Direction::Forward { "later" } else { "earlier" };
            ensure!(tree.seek(contents, sought, direction), "There is no {side} {what}.");
            Ok(())
        };
        match action {
            Action::Change(direction) => seek(Sought::Change, "number that the draw changes", direction)?,
            Action::Finding(direction) => seek(Sought::NotFinite, "NaN or infinity", direction)?,
            Action::Match(direction) => seek(Sought::Edit, "number that an edit changes", direction)?,
            Action::Line(direction) => {
                tree.select(tree.place().saturating_add_signed(direction.sign() as isize))
            }
            Action::End(direction) => {
                tree.select(if direction == Direction::Forward { usize::MAX } else { 0 })
            }
            Action::Page(direction) => tree.turn_page(contents, direction),
            Action::Sideways(direction) => tree.set_open(Some(direction == Direction::Forward)),
            Action::Enter | Action::Fold => tree.set_open(None),
            Action::GoTo => {
                let (array, count) = tree.array(contents).context("There is no array here.")?;
                let question = format!("Go to an index of {}, below {count}:", contents.name_of(&array));
                self.ask(Purpose::Index, &question, "");
            }
            _ => return Ok(false),
        }
        self.refit_buffers();
        Ok(true)
    }

    /// Keys that come in a burst share one drawing, and each needs the rows as the last has left them.
    fn refit_buffers(&mut self) {
        if let Some(Buffers { contents: Latest { result: Some(Ok(contents)), .. }, tree, .. }) =
            &mut self.buffers
        {
            tree.refit(contents);
        }
    }

    /// Selects a row, and opens or closes it if it was selected already.
    pub(super) fn pick_buffer_row(&mut self, place: usize) {
        if let Some(Buffers { tree, .. }) = &mut self.buffers {
            if tree.place() == place { tree.set_open(None) } else { tree.select(place) }
        }
    }

    pub(super) fn go_to_index(&mut self, text: &str) -> Result<()> {
        let Some(Buffers { contents: Latest { result: Some(Ok(contents)), .. }, tree, .. }) =
            &mut self.buffers
        else {
            return Ok(());
        };
        let count = tree.array(contents).map_or(0, |array| array.1);
        let index = text.trim_matches(['[', ']']).parse().ok().filter(|&index| index < count);
        tree.go_to_element(
            contents,
            index.with_context(|| format!("\"{text}\" is no index below {count}."))?,
        );
        tree.refit(contents);
        Ok(())
    }
}
