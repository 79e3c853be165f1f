//! Capture, analysis and probe replay, through the real loader, layer and drivers.

#[path = "../common/mod.rs"]
mod common;

mod scenes;
