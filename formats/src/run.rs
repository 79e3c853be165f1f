//! How the layer talks to `pcreplay capture`, through the folder that `PCREPLAY_RUN` names.

/// The folder's socket. A message is a [`Request`] and its paths, with a NUL between two. The layer waits until
/// `capture` closes the connection.
pub const SOCKET: &str = "socket";

/// What the layer asks of `capture` while the program runs.
#[derive(Clone, Copy)]
pub enum Request {
    /// Share the lock of the trace at this path, so that nobody replaces it before it has been checked.
    LockTrace,
    /// Keep an executable or a library, which may be gone by the end. The second path leads to it now.
    KeepModule,
}

/// A file in the folder, which `capture` reads when the program has ended.
#[derive(Clone, Copy)]
pub enum Note {
    /// The layer was loaded.
    Loaded,
    /// The kernel agreed to track writes.
    TracksWrites,
    /// A process submitted before the first wanted frame.
    AwaitsFrame,
    /// A trace couldn't be written.
    Failed,
    /// The path of each trace, with a NUL after it.
    Traces,
}

impl Note {
    /// Its name in the folder.
    pub fn file_name(self) -> &'static str {
        ["loaded", "tracks-writes", "awaits-frame", "failed", "traces"][self as usize]
    }
}
