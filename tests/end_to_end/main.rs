//! Capture, analysis and probe replay, through the real loader, layer and drivers.

#[path = "../common/mod.rs"]
mod common;

mod comparing;
mod editing;
mod generated_shaders;
mod guest;
mod installing;
mod last_frames;
mod push_data;
mod reading;
mod registry;
mod replay;
mod reports;
mod scenes;
mod setting_up;
mod shaders;
mod support;
mod surviving;
