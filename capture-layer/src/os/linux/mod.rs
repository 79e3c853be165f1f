//! Linux, with the GNU C library.

mod files;
mod interruptions;
mod launch;
mod memory;
mod modules;
mod pins;
mod process;
mod protected;
mod sanitizers;
mod threads;
mod written_pages;

pub use files::{
    file_size_limit, has_name, is_shared_device, link, nameless_file, open_for_trace, reserve,
    send_and_wait,
};
pub use interruptions::{without_cancellation, without_signals};
pub use launch::launch_id;
pub use memory::readable_bytes;
pub use modules::{LoadedModule, fingerprint, is_in_module};
pub use pins::Pins;
pub use process::{hide_from_forks, install};
pub use protected::{read_protected, unreadable, write_runs};
pub use sanitizers::{is_under_memcheck, without_checker_reports};
pub use std::fs::rename;
pub use threads::{cores, run_with_helpers};
pub use written_pages::{TrackablePages, TrackedPages, WriteTracking};

/// Looks up the optional functions now, because a later look-up would wait for the dynamic linker's lock.
pub fn prepare() {
    std::sync::LazyLock::force(&modules::FIND_OBJECT);
    sanitizers::prepare();
}
