//! Finds a name for the trace that costs nobody a file.

use crate::os;
use pcreplay_formats::os::try_lock;
use pcreplay_formats::{Reader, may_be_replaced};
use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

/// A process that restarts itself keeps its id, and needs another name each time.
const MOST_NAMES: u32 = 10_000;

/// Why a file has to be left alone.
#[derive(Clone, Copy, PartialEq)]
pub enum Obstacle {
    NotATrace,
    InUse,
    SameLaunch,
}

impl Obstacle {
    pub fn describe(self, path: &Path) -> String {
        match self {
            Self::NotATrace => format!("{path:?} is not a trace, so it stays as it is"),
            Self::InUse => format!("another process is writing {path:?}"),
            Self::SameLaunch => format!("an earlier process of this launch wrote {path:?}"),
        }
    }
}

/// A file that is locked, and still has its old contents.
pub struct Claim {
    pub file: File,
    pub path: PathBuf,
    /// Why it doesn't have the name that was wanted.
    pub obstacle: Option<Obstacle>,
}

/// Claims `wanted`, or else `name.PID.bin`, `name.PID-2.bin` and so on.
pub fn claim(wanted: &Path, launch: Option<[u8; 16]>) -> io::Result<Claim> {
    let (mut path, mut obstacle) = (wanted.to_owned(), None);
    for count in 1..=MOST_NAMES {
        match try_claim(&path, launch)? {
            Ok(file) => return Ok(Claim { file, path, obstacle }),
            Err(found) => obstacle = obstacle.or(Some(found)),
        }
        let mut name = wanted.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".{}", std::process::id()));
        name.push(if count > 1 { format!("-{count}") } else { String::new() });
        path = wanted.with_file_name(name).with_added_extension(wanted.extension().unwrap_or_default());
    }
    Err(io::Error::other("it is taken, and so is every other name for this process"))
}

fn try_claim(path: &Path, launch: Option<[u8; 16]>) -> io::Result<Result<File, Obstacle>> {
    if !may_be_replaced(path) {
        return Ok(Err(Obstacle::NotATrace));
    }
    let file = os::open_for_trace(path)?;
    // A file system without locks is no reason to lose the trace. A file without a name has just been replaced.
    if matches!(try_lock(&file, true), Err(TryLockError::WouldBlock)) || !os::has_name(&file)? {
        return Ok(Err(Obstacle::InUse));
    }
    if launch.is_some() && file.metadata()?.is_file() && launch_of(path) == launch {
        return Ok(Err(Obstacle::SameLaunch));
    }
    // A shared lock keeps other writers out as well, and lets `capture` hold it too.
    let _ = try_lock(&file, false);
    Ok(Ok(file))
}

/// The payload of a trace's first chunk, which is the launch's id if it has one.
fn launch_of(path: &Path) -> Option<[u8; 16]> {
    let mut reader = Reader::open(path).ok()?;
    let pcreplay_formats::Found::Chunk(header) = reader.find(Reader::FIRST_CHUNK).ok()? else { return None };
    reader.payload(&header).ok()?[..].try_into().ok()
}
