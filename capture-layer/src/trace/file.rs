//! The trace's file, which is made at the first write.

use super::claim::{Obstacle, claim};
use super::run::Run;
use crate::guard::say;
use crate::os;
use pcreplay_formats::os::try_lock;
use pcreplay_formats::run::{Note, Request};
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

/// A write takes a quarter less time where its room on the disk has been set aside. That begins once a trace has this
/// size, and never reaches further ahead than the second figure.
const LEAST_RESERVING_BYTES: u64 = 1 << 20;
const MOST_RESERVED_BYTES: u64 = 8 << 20;

pub struct TraceFile {
    path: PathBuf,
    pub run: Run,
    pub launch: Option<[u8; 16]>,
    file: Option<File>,
    /// Whether the bytes go to a temporary file, so that what is at `path` stays for now.
    is_temporary: bool,
    written: u64,
    /// How far the file system has been asked to set room aside.
    reserved: u64,
}

impl TraceFile {
    /// With `awaits_frame`, an earlier trace stays until [`publish`](Self::publish) is called.
    pub fn new(path: PathBuf, run: Run, awaits_frame: bool) -> Self {
        run.note(Note::Loaded, b"");
        let is_temporary = awaits_frame && path.metadata().ok().is_none_or(|it| it.is_file());
        Self { launch: run.launch_id(), path, run, file: None, is_temporary, written: 0, reserved: 0 }
    }

    fn create(&mut self) -> io::Result<File> {
        let file = if self.is_temporary {
            self.run.note(Note::AwaitsFrame, b"");
            self.temporary_file()?
        } else if os::is_shared_device(&self.path) {
            // A file of each process's own beside it would fill `/dev`.
            os::open_for_trace(&self.path).inspect(|_| self.list())?
        } else {
            let file = self.claim()?;
            if file.metadata()?.is_file() {
                file.set_len(0)?;
            }
            self.run.request(Request::LockTrace, &[&self.path]);
            file
        };
        os::hide_from_forks(&file);
        Ok(file)
    }

    fn claim(&mut self) -> io::Result<File> {
        let claim = claim(&self.path, self.launch)?;
        // `capture` lists its traces at the end, and several are no surprise.
        if let Some(obstacle) = claim.obstacle.filter(|&it| self.run.0.is_none() || it == Obstacle::NotATrace)
        {
            say(format_args!("{}; writing {:?}", obstacle.describe(&self.path), claim.path));
        }
        self.path = claim.path;
        self.list();
        Ok(claim.file)
    }

    fn list(&self) {
        self.run.note(Note::Traces, &[os::path_bytes(&self.path), b"\0"].concat());
    }

    /// The path without symbolic links, which a rename would replace.
    fn real_path(&self) -> PathBuf {
        self.path.canonicalize().unwrap_or_else(|_| self.path.clone())
    }

    /// A temporary file's name, where the file system gives it one.
    fn temporary_path(&self) -> PathBuf {
        self.real_path().with_added_extension(format!("{}.next", std::process::id()))
    }

    fn temporary_file(&self) -> io::Result<File> {
        let path = self.temporary_path();
        let file = os::nameless_file(path.parent().unwrap_or(&path)).or_else(|_| File::create_new(&path))?;
        let _ = try_lock(&file, false);
        Ok(file)
    }

    /// Gives the temporary file, whose name would be `temporary_path`, the trace's name.
    fn rename(&mut self, temporary_path: PathBuf) -> io::Result<()> {
        if let Some(file) = &self.file {
            if !os::has_name(file)? {
                os::link(file, &temporary_path)?;
            }
            os::rename(temporary_path, self.real_path())?;
            os::hide_from_forks(file);
            self.run.request(Request::LockTrace, &[&self.path]);
        }
        Ok(())
    }

    /// Takes note that the trace has a frame that the user wants, and so may replace an earlier one.
    pub fn publish(&mut self) -> io::Result<()> {
        if !std::mem::take(&mut self.is_temporary) || self.file.is_none() {
            return Ok(());
        }
        let temporary_path = self.temporary_path();
        self.claim().and_then(|_locked| self.rename(temporary_path)).map_err(|error| self.failure(error))
    }

    /// Ends a trace that never got a wanted frame, and returns whether this was one.
    pub fn discard(&mut self) -> bool {
        let Some(file) = self.file.as_ref().filter(|_| self.is_temporary) else { return false };
        if os::has_name(file).unwrap_or(false) {
            let _ = std::fs::remove_file(self.temporary_path());
        }
        true
    }

    /// A file that can later take this one's place. `None` until there is one, and if it isn't a regular file.
    pub fn successor(&self) -> io::Result<Option<Self>> {
        if self.is_temporary
            || !self.file.as_ref().is_some_and(|file| file.metadata().is_ok_and(|it| it.is_file()))
        {
            return Ok(None);
        }
        let file = Some(self.temporary_file().map_err(|error| self.failure(error))?);
        Ok(Some(Self {
            path: self.path.clone(),
            run: self.run.clone(),
            file,
            written: 0,
            reserved: 0,
            ..*self
        }))
    }

    /// Replaces the file that this one is the successor of.
    pub fn succeed(&mut self) -> io::Result<()> {
        self.rename(self.temporary_path()).map_err(|error| self.failure(error))
    }

    fn failure(&self, error: io::Error) -> io::Error {
        if error.kind() != io::ErrorKind::Interrupted {
            self.run.note(Note::Failed, b"");
        }
        io::Error::new(error.kind(), format!("can't write {:?}: {error}", self.path))
    }

    fn write_some(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let limit = os::file_size_limit();
        let room = usize::try_from(limit.saturating_sub(self.written)).unwrap_or(usize::MAX);
        if room == 0 {
            return Err(io::Error::new(
                io::ErrorKind::FileTooLarge,
                "File too large for the process's size limit",
            ));
        }
        let file = match &mut self.file {
            Some(file) => file,
            None => {
                let file = self.create()?;
                self.file.insert(file)
            }
        };
        let length = file.write(&bytes[..bytes.len().min(room)])?;
        self.written += length as u64;
        if self.written > self.reserved.max(LEAST_RESERVING_BYTES) {
            self.reserved = limit.min(self.written + (self.written / 2).min(MOST_RESERVED_BYTES));
            os::reserve(file, self.written..self.reserved);
        }
        Ok(length)
    }

    /// Gives back the room that has been set aside.
    pub fn release(&mut self) {
        if let Some(file) = self.file.as_ref().filter(|_| self.reserved > self.written) {
            let _ = file.set_len(self.written);
            self.reserved = 0;
        }
    }
}

impl Write for TraceFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_some(bytes).map_err(|error| self.failure(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
