//! Windows.

mod files;
mod memory;
mod modules;
mod process;
mod written_pages;

pub use files::{file_size_limit, has_name, hide_from_forks, is_shared_device, link, nameless_file, open_for_trace, rename, reserve, send_and_wait};
pub use memory::{read_protected, readable_bytes, unreadable, write_runs};
pub use modules::{LoadedModule, fingerprint, is_in_module};
pub use process::{cores, install, is_under_memcheck, launch_id, prepare, run_with_helpers, without_cancellation, without_checker_reports, without_signals};
pub use written_pages::{Pins, TrackablePages, TrackedPages, WriteTracking};
