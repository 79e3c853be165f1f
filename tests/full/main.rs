//! Full capture and frame replay, through the real loader, layer and drivers.

#[path = "../common/mod.rs"]
mod common;

mod demo;
mod faults;
mod paint;
mod picture;
mod windows;
