//! Keeps hold of a run's files while the program runs, as the layer names them.
//!
//! A script may delete the program, a game may reload a library at the same path, and another capture in the folder
//! would replace the trace once the program has ended.

use crate::os::{self, Listener};
use pcreplay_analysis::KeptModule;
use pcreplay_formats::os::try_lock;
use pcreplay_formats::run::{Request, SOCKET};
use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

/// A module is copied, because `cp` overwrites a file in place. The program waits meanwhile, so a larger one is only kept
/// open, which is enough against a linker and against `rm`.
const LARGEST_COPY: u64 = 64 << 20;
const MOST_COPIED_BYTES: u64 = 512 << 20;
/// How many traces, and how many modules, are kept open.
const MOST_OPEN_FILES: usize = 128;

#[derive(Default)]
pub struct Kept {
    /// Each with a share of its lock.
    pub traces: HashMap<PathBuf, File>,
    pub modules: Vec<KeptModule>,
    open_modules: Vec<File>,
    /// Each module's path, size and time.
    seen: HashSet<(PathBuf, u64, SystemTime)>,
    copied_bytes: u64,
}

/// Answers the layer's requests while `work` runs. Without a socket in `folder` it keeps nothing.
pub fn keep_during<T>(folder: &Path, work: impl FnOnce() -> T) -> (T, Kept) {
    let (mut kept, has_ended) = (Kept::default(), AtomicBool::new(false));
    let Ok(listener) = Listener::new(folder, SOCKET) else { return (work(), kept) };
    let result = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !has_ended.load(Ordering::Acquire) {
                // What can't be kept is read from its path at the end.
                let _ = listener.answer(|message| kept.answer(message, folder));
            }
        });
        let result = work();
        has_ended.store(true, Ordering::Release);
        listener.stop();
        result
    });
    (result, kept)
}

impl Kept {
    fn answer(&mut self, message: &[u8], folder: &Path) -> io::Result<()> {
        let Some((&request, paths)) = message.split_first() else { return Ok(()) };
        match &os::listed_paths(paths)[..] {
            [path] if request == Request::LockTrace as u8 => self.lock_trace(path),
            [path, source] if request == Request::KeepModule as u8 => self.keep_module(path, source, folder),
            _ => Ok(()),
        }
    }

    fn lock_trace(&mut self, path: &Path) -> io::Result<()> {
        if path.is_file() && (self.traces.len() < MOST_OPEN_FILES || self.traces.contains_key(path)) {
            let file = File::options().read(true).write(true).open(path)?;
            try_lock(&file, false)?;
            self.traces.insert(path.to_owned(), file);
        }
        Ok(())
    }

    fn keep_module(&mut self, path: &Path, source: &Path, folder: &Path) -> io::Result<()> {
        if os::is_system_library(path) || !source.is_file() {
            return Ok(());
        }
        let mut file = File::open(source)?;
        let (size, modified) = file.metadata().and_then(|it| Ok((it.len(), it.modified()?)))?;
        if !self.seen.insert((path.to_owned(), size, modified)) {
            return Ok(());
        }
        let copy_path = folder.join(format!("module-{}", self.seen.len()));
        let mut copy = || {
            let mut copy = File::create_new(&copy_path)?;
            io::copy(&mut file, &mut copy)?;
            copy.set_modified(modified)
        };
        if size <= LARGEST_COPY && self.copied_bytes + size <= MOST_COPIED_BYTES && copy().is_ok() {
            self.copied_bytes += size;
            self.modules.push(KeptModule { path: path.to_owned(), copy: copy_path });
        } else if self.open_modules.len() < MOST_OPEN_FILES {
            self.modules.push(KeptModule { path: path.to_owned(), copy: os::path_of_open(&file, source) });
            self.open_modules.push(file);
        }
        Ok(())
    }
}
