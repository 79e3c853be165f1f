//! Keeps the layer's faults away from the application.

use crate::session::Session;
use std::io::Write;
use std::panic::{self, AssertUnwindSafe};

/// Writes one line to standard error. Unlike `eprintln!`, it can't panic.
pub fn say(message: std::fmt::Arguments<'_>) {
    let text: String = message.to_string().chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    let _ = std::io::stderr().write_all(format!("pcreplay: {text}\n").as_bytes());
}

/// Makes a panic stop the recording. The hook belongs to this library's own copy of `std`, so a Rust
/// application keeps its own.
pub fn stop_on_panic() {
    panic::set_hook(Box::new(|fault| {
        if let Some(session) = Session::current() {
            session.stop(format_args!("internal error, {fault}"));
        }
    }));
}

/// Runs `work`, and gives `None` if it panics.
#[inline(always)]
pub fn guarded<T>(work: impl FnOnce() -> T) -> Option<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).ok()
}
