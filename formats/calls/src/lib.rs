//! The Vulkan calls of a full pcreplay trace. `docs/frame-replay.md` specifies the bytes.
//!
//! A trace's call and resource chunks hold [`Record`]s, some of which hold encoded commands. Each command
//! and structure has one generated walk over its members, which both the [`Encoder`] and the decoder follow.

mod chunks;
mod command;
#[cfg(feature = "decode")]
mod decoder;
mod descriptors;
mod encoder;
#[rustfmt::skip]
mod generated;
mod record;
mod requirements;
mod texels;
mod walk;

#[cfg(feature = "decode")]
pub use chunks::ChunkReader;
pub use chunks::{ChunkWriter, PIECE_BYTES, RECORD_BYTES};
pub use command::{Arguments, Function, Functions, Hook, Kind, Returned, Stored, Visitor, is_harmless};
#[cfg(feature = "decode")]
pub use decoder::{Decoder, Host};
pub use descriptors::Payload;
pub use encoder::{Encoder, Ids};
pub use generated::commands;
pub use record::{Batch, Binding, Bytes, DeviceSetup, Id, ImageWrite, Record, Rows, Submit};
pub use requirements::{Capability, FeatureSet, Need, Providers, is_replayed_extension, promoted_to_1_4};
pub use texels::TexelBlock;
pub use walk::{Class, Malformed};
