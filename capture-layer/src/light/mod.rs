//! What every capture does at each command. `commands.txt` says which function belongs to which command.

pub mod commands;
pub mod heaps;
pub mod identifiers;
pub mod indirect;
pub mod labels;
pub mod objects;
pub mod pipelines;
pub mod pools;
pub mod pushes;
pub mod queues;
pub mod sets;
pub mod shaders;
pub mod specialization;

/// The names that nearly all of these modules need.
pub mod prelude {
    pub use crate::state::{CommandBuffer, Device};
    pub use crate::valid::{Call, Done, Valid};
    pub use pcreplay_calls::commands::*;
    pub use pcreplay_calls::vk::{self, Handle};
    pub use pcreplay_formats::{Command, Event, ObjectKind, Stages};
}
