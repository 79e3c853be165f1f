//! Probe replay: runs a trace's pushes, binds and draws on a Vulkan device, and reads back what arrived.
//!
//! Generated shaders read the words that the application's shaders read, and hand them back. Start at [`probe`].

mod batch;
mod delivery;
mod device;
mod error;
mod pace;
mod pages;
mod pipelines;
mod probes;
mod rays;
mod recorder;
mod replay;
mod shaders;
mod vulkan;

pub use delivery::{Cause, Delivery, Skip};
pub use error::{Error, Result};
pub use replay::{Options, probe};
pub use vulkan::{Gpu, Vulkan};
