//! Keeps the layer's faults away from the application.

use std::io::Write;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Writes one line to standard error. Unlike `eprintln!`, it can't panic.
pub fn say(message: std::fmt::Arguments<'_>) {
    let text: String = message.to_string().chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    let _ = std::io::stderr().write_all(format!("pcreplay: {text}\n").as_bytes());
}

/// Runs `work`, and gives `None` if it panics.
#[inline(always)]
pub fn guarded<T>(work: impl FnOnce() -> T) -> Option<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Takes a lock even if a panic has poisoned it. A panic stops the recording, so the data can't reach the trace.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
