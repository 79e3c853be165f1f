//! Edits. Each makes a new trace in a temporary folder, so undo is going back a file, and the original never changes.

use super::App;
use super::prompt::Purpose;
use crate::jobs::{Cancel, Task};
use crate::model::{ShaderConstant, Version};
use anyhow::{Context, Result, ensure};
use pcreplay_analysis::{Edit, Keep, ShaderSource, Trace, count_of, rewrite};
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub enum Edited {
    Made { path: PathBuf, inserted: (u64, u64), done: String },
    Saved(PathBuf),
}

/// Lets quitting interrupt a long copy.
struct Interruptible<'a>(&'a File, &'a Cancel);

impl Write for Interruptible<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.1.is_set() { Err(io::Error::other("cancelled")) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// A command's number without some commands that an edit has added.
fn removing(command: u64, &(at, added): &(u64, u64)) -> u64 {
    command.min(at).max(command.saturating_sub(added))
}

impl App {
    pub fn is_editing(&self) -> bool {
        self.editing.is_running()
    }

    /// Edits build on the latest version, one at a time.
    fn prepare_edit(&mut self) -> Result<()> {
        ensure!(!self.is_editing(), "The last edit is still being written.");
        if self.shows_original { self.flip() } else { Ok(()) }
    }

    pub(super) fn ask_for_value(&mut self) -> Result<()> {
        self.prepare_edit()?;
        if let Some(ShaderConstant { constant, .. }) = self.selected_constant() {
            let (name, offer) =
                (constant.label(), constant.bits.map(|bits| constant.format(bits)).unwrap_or_default());
            let question = format!("{} {name} =", constant.type_name());
            self.ask(Purpose::Value { member: name }, &question, &offer);
            return Ok(());
        }
        let advice = "There is no member to edit. Go to a draw, or to a push that follows a bind.";
        let (moment, member) = self.moment.as_ref().zip(self.selected_member()).context(advice)?;
        let field = &member.field;
        let value =
            |span| moment.machine.bank().value(member.stage, span).map(|bits| field.scalar.format(bits));
        let offer = field.components().map(value).collect::<Option<Vec<_>>>().unwrap_or_default().join(" ");
        let question = format!("{} {} =", field.type_name(), field.path);
        self.ask(Purpose::Value { member: field.path.clone() }, &question, &offer);
        Ok(())
    }

    /// Changes the pushes that the selected member's value comes from, or a constant.
    pub(super) fn set_member(&mut self, member: &str, value: &str) -> Result<()> {
        let at_draw = self.cursor.as_ref().is_some_and(|cursor| cursor.row.is_draw);
        self.refresh_history()?;
        let push = self
            .history
            .first()
            .map(|last| last.write.command)
            .filter(|_| !at_draw && self.selected_constant().is_none());
        let edits = Edit::set(self.trace(), push.unwrap_or(self.command()), member, value)?;
        self.start_edit(edits, (0, 0), format!("Set {member} to {}.", value.trim()))
    }

    pub(super) fn apply_fix(&mut self) -> Result<()> {
        self.prepare_edit()?;
        let edit = Edit::fix(self.trace(), self.command())?;
        let added = if let Edit::Insert { pushes, .. } = &edit { pushes.len() as u64 } else { 0 };
        self.start_edit(
            vec![edit],
            (self.command(), added),
            format!("Added {} before the draw.", count_of(added, "push")),
        )
    }

    fn start_edit(&mut self, edits: Vec<Edit>, inserted: (u64, u64), done: String) -> Result<()> {
        let scratch = self.scratch.take().map_or_else(tempfile::tempdir, Ok);
        let scratch = self.scratch.insert(scratch.context("can't make a temporary folder; check TMPDIR")?);
        // A new name each time, since pictures are remembered by it.
        let (file, path) = tempfile::NamedTempFile::new_in(scratch.path())?.keep()?;
        let source = self.version().path.clone();
        self.editing = Task::start(&mut self.workers, move |cancel| {
            let written = rewrite(
                &Trace::open(source)?,
                Keep::ALL,
                ShaderSource::Keep,
                &edits,
                Interruptible(&file, cancel),
            );
            written.context("can't write the edited trace")?;
            Ok(Edited::Made { path, inserted, done })
        });
        Ok(())
    }

    pub(super) fn collect_edit(&mut self) -> Result<()> {
        match self.editing.take().transpose().map_err(anyhow::Error::msg)? {
            Some(Edited::Made { path, inserted, done }) => {
                let mut version = Version::open(path, self.versions[0].trace().host_types())?;
                version.inserted = inserted;
                self.switch(|app| {
                    app.versions.push(version);
                    app.shows_original = false;
                })?;
                self.is_saved = false;
                self.say(format!("{done} c flips, u undoes, W saves."));
            }
            Some(Edited::Saved(path)) => {
                self.is_saved = true;
                self.say(format!("Saved {}.", path.display()));
            }
            None => {}
        }
        Ok(())
    }

    pub(super) fn undo(&mut self) -> Result<()> {
        self.prepare_edit()?;
        ensure!(self.versions.len() > 1, "There is no edit to undo.");
        let path = self.version().path.clone();
        self.switch(|app| drop(app.versions.pop()))?;
        self.is_saved = self.versions.len() == 1;
        self.say("Undid the last edit.");
        Ok(std::fs::remove_file(path)?)
    }

    pub(super) fn flip(&mut self) -> Result<()> {
        ensure!(self.versions.len() > 1, "There is no edit to compare with: e edits, a applies the fix.");
        self.switch(|app| app.shows_original = !app.shows_original)
    }

    /// Lets `change` show another version, and keeps the cursor and the way back on the same commands.
    fn switch(&mut self, change: impl FnOnce(&mut Self)) -> Result<()> {
        let insertions = |app: &Self| -> Vec<_> {
            app.versions[..=app.shown()].iter().map(|version| version.inserted).collect()
        };
        let (old, filter) = (insertions(self), self.version().listing.filter());
        change(self);
        let new = insertions(self);
        let shared = old.len().min(new.len());
        let renumber = |command: u64| {
            let adding = |command: u64, &(at, added): &(u64, u64)| {
                if command >= at { command + added } else { command }
            };
            new[shared..].iter().fold(old[shared..].iter().rfold(command, removing), adding)
        };
        self.trail.iter_mut().for_each(|step| step.0 = renumber(step.0));
        self.pixel
            .iter_mut()
            .for_each(|it| (it.command, it.submit) = (renumber(it.command), renumber(it.submit)));
        let (command, byte, line) = (renumber(self.command()), self.byte, self.line);
        (self.seek, self.destination) = (None, Some(command));
        self.listing().set_filter(filter);
        self.work_briefly();
        self.arrive()?;
        self.select_byte(byte);
        self.line = line;
        Ok(())
    }

    /// The number that a command of the trace that is shown has in the original.
    pub(super) fn in_original(&self, command: u64) -> u64 {
        self.versions[..=self.shown()].iter().map(|version| &version.inserted).rfold(command, removing)
    }

    pub(super) fn ask_for_file(&mut self) -> Result<()> {
        self.prepare_edit()?;
        ensure!(self.versions.len() > 1, "There is no edit to save.");
        let stem = Path::new(&self.name).file_stem().unwrap_or_default().to_string_lossy();
        self.ask(Purpose::Save, "Save as:", &format!("{stem}-edited.bin"));
        Ok(())
    }

    pub(super) fn save(&mut self, name: &str) -> Result<()> {
        let in_home = name.strip_prefix("~/").zip(std::env::home_dir()).map(|(rest, home)| home.join(rest));
        let (source, target) = (self.version().path.clone(), in_home.unwrap_or_else(|| name.into()));
        let file = File::create_new(&target).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => anyhow::anyhow!("{name} exists; name a new file"),
            _ => anyhow::Error::new(error).context(format!("can't write {name}")),
        })?;
        self.editing = Task::start(&mut self.workers, move |cancel| {
            let copied = File::open(source)
                .and_then(|mut source| io::copy(&mut source, &mut Interruptible(&file, cancel)));
            copied.inspect_err(|_| drop(std::fs::remove_file(&target))).context("can't save")?;
            Ok(Edited::Saved(target))
        });
        Ok(())
    }
}
