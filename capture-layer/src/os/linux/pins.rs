//! Tells when a device may be writing to the process's pages. The kernel sees such a page written once, when it is pinned,
//! and nothing of the data that arrives later.

use crate::guard::lock;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// A direct read is taken to be over after this long. The list of open files is made anew as often.
const LONGEST_READ: Duration = Duration::from_secs(2);
const FILES: &str = "/proc/thread-self/fd";

#[derive(Default)]
pub struct Pins(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    /// How many files were open at the last look, and how many bytes the process had asked of storage.
    counts: (u64, u64),
    listed: Option<Instant>,
    direct_read: Option<Instant>,
    /// The descriptors of io_uring's rings.
    rings: Vec<i32>,
}

fn number_after(label: &str, path: &str) -> Option<u64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.split_once(label)?.1.split_whitespace().next()?.parse().ok()
}

fn is_direct(file: i32) -> bool {
    // SAFETY: the request takes no pointer, and fails for a descriptor that has been closed.
    let flags = unsafe { libc::fcntl(file, libc::F_GETFL) };
    flags != -1 && flags & libc::O_DIRECT != 0
}

fn is_ring(file: &i32) -> bool {
    std::fs::read_link(format!("{FILES}/{file}"))
        .is_ok_and(|name| name.as_os_str() == "anon_inode:[io_uring]")
}

impl Pins {
    /// Whether pages are pinned for good, as io_uring's registered buffers are, or a read with `O_DIRECT` may be under way.
    pub fn may_be_held(&self) -> bool {
        let (seen, is_recent) =
            (&mut *lock(&self.0), |then: Option<Instant>| then.is_some_and(|it| it.elapsed() < LONGEST_READ));
        // The folder's size is the number of open files.
        let counts = (
            std::fs::metadata(FILES).map_or(0, |it| it.len()),
            number_after("\nread_bytes:", "/proc/self/io").unwrap_or(0),
        );
        if counts != seen.counts || !is_recent(seen.listed) {
            let entries = std::fs::read_dir(FILES).into_iter().flatten().flatten();
            let files: Vec<i32> =
                entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
            if counts.1 != seen.counts.1 && files.iter().copied().any(is_direct) {
                seen.direct_read = Some(Instant::now());
            }
            (seen.counts, seen.listed, seen.rings) =
                (counts, Some(Instant::now()), files.into_iter().filter(is_ring).collect());
        }
        // A busy ring leaves the line out, and not every kernel counts a ring's buffers as pinned.
        let has_buffers = |ring: &i32| number_after("\nUserBufs:", &format!("{FILES}info/{ring}")) != Some(0);
        is_recent(seen.direct_read)
            || seen.rings.iter().any(has_buffers)
            || number_after("\nVmPin:", "/proc/thread-self/status").is_some_and(|kib| kib > 0)
    }
}
