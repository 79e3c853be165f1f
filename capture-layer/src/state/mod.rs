//! What the layer knows of the program's Vulkan objects.

mod call_ids;
pub mod command_buffer;
mod device;
pub mod full;
mod instance;
mod last_push;
pub mod memory;
mod registry;

pub use command_buffer::CommandBuffer;
pub use device::{DEVICES, DeferredPipelines, Device, LayoutInfo, MOST_HOOKS, Pool, Queue, UsedLayout};
pub use full::Full;
pub use instance::{INSTANCES, Instance};
pub use last_push::{LastPush, LayoutHandle, PushCommand};
