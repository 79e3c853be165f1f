//! Capture, analysis and probe replay, through the real loader, layer and drivers.

#[path = "../common/mod.rs"]
mod common;

mod architecture;
mod capture_faults;
mod diff;
mod environment;
mod generated_shaders;
mod installation;
mod last_frames;
mod old_and_bad_traces;
mod push_data;
mod registry;
mod replay;
mod reports;
mod scene_details;
mod shaders;
mod support;
mod trace_files;
mod trim_and_edits;
