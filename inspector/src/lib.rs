//! The terminal inspector: it steps through a trace, and shows the bank, who wrote each byte, and each verdict.
//!
//! `model` reads the trace, `app` holds what the keys change, `jobs` run on a device in child processes, and
//! `panes` draw. Start at [`run`], which takes over the terminal until the user quits.
//!
//! ```
//! use pcreplay_inspector::Options;
//!
//! let mut options = Options::new("missing.bin".into(), "pcreplay".into());
//! options.start = Some(56);
//! assert!(pcreplay_inspector::run(&options).is_err());
//! ```
#![deny(unsafe_code)]

mod app;
mod cache;
mod editor;
mod event_loop;
mod jobs;
mod keys;
mod model;
mod os;
mod panes;
mod terminal;

pub use event_loop::run;
pub use jobs::{Answer, DELIVER_COMMAND, Question, REPLAY_COMMAND, Reply, Request, deliver};
pub use os::inherited_socket;

use std::path::PathBuf;

#[derive(Clone, Debug)]
pub struct Options {
    pub trace: PathBuf,
    /// The `pcreplay` binary. All that uses Vulkan runs in a child process, where a driver may crash.
    pub pcreplay: PathBuf,
    /// The command to start at.
    pub start: Option<u64>,
    /// Whether to track a capture that is still running.
    pub follow: bool,
    /// The device to replay on, by its index or a part of its name.
    pub device: Option<String>,
    pub host_types: Vec<pcreplay_analysis::HostType>,
}

impl Options {
    /// Starts at the first command, and replays on the default device.
    pub fn new(trace: PathBuf, pcreplay: PathBuf) -> Self {
        Self { trace, pcreplay, start: None, follow: false, device: None, host_types: Vec::new() }
    }
}
