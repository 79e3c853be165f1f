//! Runs a trace's pushes, binds and draws on a Vulkan device, and reads back what its shaders received.

mod error;
mod vulkan;

pub use error::{Error, Result};
pub use vulkan::{Gpu, Vulkan};
