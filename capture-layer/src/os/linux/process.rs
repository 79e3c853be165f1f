//! The process's exit, and its forks.

use crate::os::Handlers;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};

/// The trace's descriptor, for a forked child to close.
static TRACE_DESCRIPTOR: AtomicI32 = AtomicI32::new(-1);

static HANDLERS: OnceLock<Handlers> = OnceLock::new();

/// A function in this section runs after the application's own exit handlers and destructors.
#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = at_exit;

extern "C" fn at_exit() {
    HANDLERS.get().inspect(|handlers| (handlers.at_exit)());
}

extern "C" fn in_child() {
    HANDLERS.get().inspect(|handlers| (handlers.in_child)());
    if let descriptor @ 0.. = TRACE_DESCRIPTOR.swap(-1, Ordering::Relaxed) {
        // SAFETY: the child never uses or drops the file again. Closing it lets the file's lock end with the parent.
        unsafe { libc::close(descriptor) };
    }
}

/// Installs the handlers. Only the first call has an effect.
pub fn install(handlers: Handlers) {
    if HANDLERS.set(handlers).is_ok() {
        // SAFETY: the handler is async-signal-safe, and this library is never unloaded.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    }
}

/// Marks `file` as the one that a forked child must not keep. It has to stay open until another is marked.
pub fn hide_from_forks(file: &File) {
    TRACE_DESCRIPTOR.store(file.as_raw_fd(), Ordering::Relaxed);
}
