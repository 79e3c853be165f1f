//! The trace's file, which is made at the first write.

use crate::guard::say;
use crate::linux;
use pcreplay_formats::Reader;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

/// A write takes a quarter less time where its room on the disk has been set aside. That begins once a trace has this
/// size, and never reaches further ahead than the second figure.
const LEAST_RESERVING_BYTES: u64 = 1 << 20;
const MOST_RESERVED_BYTES: u64 = 8 << 20;

pub struct TraceFile {
    path: PathBuf,
    run: Option<PathBuf>,
    file: Option<File>,
    written: u64,
    /// How far the file system has been asked to set room aside.
    reserved: u64,
    /// What stands for this launch of the program. `pcreplay capture` has its own way to tell.
    pub launch: Option<[u8; 16]>,
}

impl TraceFile {
    pub fn new(path: PathBuf, run: Option<PathBuf>) -> Self {
        let this = Self {
            launch: run.is_none().then(linux::launch_id).flatten(),
            path,
            run,
            file: None,
            written: 0,
            reserved: 0,
        };
        this.tell_run("loaded", b"");
        this
    }

    /// Appends to one of the files that `pcreplay capture` reads at the end.
    pub fn tell_run(&self, name: &str, bytes: &[u8]) {
        if let Some(run) = &self.run
            && let Ok(mut file) = OpenOptions::new().append(true).create(true).open(run.join(name))
        {
            let _ = file.write_all(bytes);
        }
    }

    /// Whether an earlier process of the same launch took the file's name.
    fn is_claimed(&self) -> bool {
        if let Some(launch) = self.launch {
            return self.path.is_file() && launch_of(&self.path) == Some(launch);
        }
        let claim = self.run.as_ref().map(|run| File::create_new(run.join("claimed")));
        matches!(claim, Some(Err(error)) if error.kind() == io::ErrorKind::AlreadyExists)
    }

    fn create(&mut self) -> io::Result<File> {
        let file = self.open()?;
        linux::hide_from_forks(&file);
        self.tell_run("traces", &[linux::path_bytes(&self.path), b"\0"].concat());
        Ok(file)
    }

    fn open(&mut self) -> io::Result<File> {
        // All processes share a device such as `/dev/null`. A file of one's own beside it would fill `/dev`.
        if self.path.metadata().is_ok_and(|it| it.file_type().is_char_device()) {
            return linux::open_for_trace(&self.path);
        }
        let is_claimed = self.is_claimed();
        if !is_claimed && let Some(file) = replace(&self.path)? {
            return Ok(file);
        }
        let wanted = self.path.clone();
        self.path = with_process_id(&wanted);
        if self.run.is_none() {
            let other = if is_claimed {
                "an earlier process of this launch wrote"
            } else {
                "another process is writing"
            };
            say(format_args!("{other} {wanted:?}; writing {:?}", self.path));
        }
        replace(&self.path)?.ok_or_else(|| io::Error::other("another process is writing it"))
    }

    /// A file that can later take this one's place. `None` until there is one, and if it isn't a regular file.
    pub fn successor(&mut self) -> io::Result<Option<Self>> {
        if !self.file.as_ref().is_some_and(|file| file.metadata().is_ok_and(|it| it.is_file())) {
            return Ok(None);
        }
        self.path = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        let named = |_| OpenOptions::new().write(true).create(true).truncate(true).open(self.spare_path());
        let file = linux::nameless_file(self.path.parent().unwrap_or(&self.path))
            .or_else(named)
            .map_err(|error| self.failure(error))?;
        let _ = file.try_lock();
        Ok(Some(Self {
            path: self.path.clone(),
            run: self.run.clone(),
            file: Some(file),
            written: 0,
            reserved: 0,
            launch: self.launch,
        }))
    }

    fn spare_path(&self) -> PathBuf {
        self.path.with_added_extension("next")
    }

    pub fn take_place_of(&mut self, old: &Self) -> io::Result<()> {
        let (Some(file), spare) = (&self.file, self.spare_path()) else { return Ok(()) };
        if file.metadata()?.nlink() == 0 {
            // A process that was killed just here has left its file.
            let _ = std::fs::remove_file(&spare);
            linux::link(file, &spare).map_err(|error| self.failure(error))?;
        }
        std::fs::rename(spare, &old.path).map_err(|error| self.failure(error))?;
        linux::hide_from_forks(file);
        Ok(())
    }

    fn failure(&self, error: io::Error) -> io::Error {
        if error.kind() != io::ErrorKind::Interrupted {
            self.tell_run("failed", b"");
        }
        io::Error::new(error.kind(), format!("can't write {:?}: {error}", self.path))
    }

    fn write_some(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let limit = linux::file_size_limit();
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
            linux::reserve(file, self.written..self.reserved);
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

/// The payload of a trace's first chunk, which is the launch's id if it has one.
fn launch_of(path: &Path) -> Option<[u8; 16]> {
    let mut chunk = [[0; 16]; 2];
    File::open(path).ok()?.read_exact_at(chunk.as_flattened_mut(), Reader::FIRST_CHUNK).ok()?;
    Some(chunk[1])
}

/// Locks and empties the file. `None` if another writer holds it, and then it is left alone.
fn replace(path: &Path) -> io::Result<Option<File>> {
    let file = linux::open_for_trace(path)?;
    // A file system without locks is no reason to lose the trace.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Ok(None);
    }
    let metadata = file.metadata()?;
    if metadata.is_file() && metadata.len() > 0 {
        file.set_len(0)?;
    }
    Ok(Some(file))
}

/// `name.bin` becomes `name.PID.bin`.
fn with_process_id(path: &Path) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!(".{}", std::process::id()));
    if let Some(extension) = path.extension() {
        name.push(".");
        name.push(extension);
    }
    path.with_file_name(name)
}
