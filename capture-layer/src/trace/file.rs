//! The trace's file, which is made at the first write.

use crate::guard::say;
use crate::linux;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub struct TraceFile {
    path: PathBuf,
    run: Option<PathBuf>,
    file: Option<File>,
    written: u64,
}

impl TraceFile {
    pub fn new(path: PathBuf, run: Option<PathBuf>) -> Self {
        let this = Self { path, run, file: None, written: 0 };
        this.tell_run("loaded", b"");
        this
    }

    /// Appends to one of the files that `pcreplay capture` reads at the end.
    fn tell_run(&self, name: &str, bytes: &[u8]) {
        if let Some(run) = &self.run
            && let Ok(mut file) = OpenOptions::new().append(true).create(true).open(run.join(name))
        {
            let _ = file.write_all(bytes);
        }
    }

    /// Whether an earlier process of the same `pcreplay capture` run took the file's name.
    fn is_claimed(&self) -> bool {
        let claim = self.run.as_ref().map(|run| File::create_new(run.join("claimed")));
        matches!(claim, Some(Err(error)) if error.kind() == io::ErrorKind::AlreadyExists)
    }

    fn create(&mut self) -> io::Result<File> {
        let first_choice = if self.is_claimed() { None } else { replace(&self.path)? };
        let file = match first_choice {
            Some(file) => file,
            None => {
                let wanted = self.path.clone();
                self.path = with_process_id(&wanted);
                if self.run.is_none() {
                    say(format_args!("another process is writing {wanted:?}; writing {:?}", self.path));
                }
                replace(&self.path)?.ok_or_else(|| io::Error::other("another process is writing it"))?
            }
        };
        linux::hide_from_forks(&file);
        self.tell_run("traces", &[linux::path_bytes(&self.path), b"\0"].concat());
        Ok(file)
    }

    fn write_some(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room =
            usize::try_from(linux::file_size_limit().saturating_sub(self.written)).unwrap_or(usize::MAX);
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
        Ok(length)
    }
}

impl Write for TraceFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_some(bytes).map_err(|error| {
            if error.kind() != io::ErrorKind::Interrupted {
                self.tell_run("failed", b"");
            }
            io::Error::new(error.kind(), format!("can't write {:?}: {error}", self.path))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
