//! The Vulkan calls of a full pcreplay trace. `docs/trace-format.md` specifies the bytes.
//!
//! A trace's call and resource chunks hold [`Record`]s, and some of those hold encoded commands. Each command and
//! structure has one generated walk over its members, which the [`Encoder`] and the decoder both follow.
//!
//! ```
//! use pcreplay_calls::{Arguments, commands::CmdDispatch};
//!
//! let dispatch = CmdDispatch { group_count_x: 4, group_count_y: 2, group_count_z: 1 };
//! assert_eq!(CmdDispatch::names(), [c"vkCmdDispatch"]);
//! assert_eq!(dispatch.draw().map(|draw| draw.count), Some(8));
//! ```

#[cfg(feature = "decode")]
mod arena;
mod chunks;
mod command;
mod compression;
#[cfg(feature = "decode")]
mod decoder;
mod descriptor_properties;
mod descriptors;
mod encoder;
#[rustfmt::skip]
mod generated;
mod record;
mod requirements;
mod texels;
pub mod vk;
mod walk;

pub use chunks::{ChunkWriter, PIECE_BYTES, RECORD_BYTES};
pub use command::{Arguments, Function, Functions, Hook, Returned, Stored, When, is_harmless};
pub use descriptor_properties::{BufferProperties, DescriptorSizes, HeapProperties};
pub use descriptors::Payload;
pub use encoder::{Encoder, Ids};
pub use generated::commands;
pub use record::{Batch, Binding, Bytes, DeviceSetup, Id, ImageWrite, Record, Rows, Submit};
pub use requirements::{
    Capability, FeatureSet, Need, Providers, core_version, device_can_write, dynamic_state_feature,
    is_left_off, is_replayed_extension, promoted_to_1_4,
};
pub use texels::TexelBlock;
pub use walk::{Malformed, ValueKind};
#[cfg(feature = "decode")]
pub use {
    arena::{Arena, Object},
    chunks::ChunkReader,
    decoder::{Decoder, Host},
    generated::commands::stored::Call,
};
