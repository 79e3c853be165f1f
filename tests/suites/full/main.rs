//! Full capture and frame replay, through the real loader, layer and drivers.

#[path = "../common/mod.rs"]
mod common;

mod buffers;
mod canvas;
mod constants;
mod demo;
mod direct3d;
mod faults;
mod features;
mod mappings;
mod paint;
mod picture;
mod pixels;
mod screen;
mod stored_data;
mod until;
mod windows;
