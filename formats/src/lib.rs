//! The pcreplay trace: its types, its [`Writer`] and its [`Reader`].
//!
//! A trace holds [`Event`]s, which happen on a device, and [`Submit`]s, which run recordings of
//! [`Command`]s. `docs/trace-format.md` specifies the bytes, and `examples/list_chunks.rs` reads them.
//!
//! ```
//! use pcreplay_formats::{ChunkKind, DeviceId, Event, Found, Header, Reader, Writer};
//!
//! let present = Event::Present { device: DeviceId(1), frame: 1 };
//! let mut writer = Writer::new(Vec::new(), Header::new(false));
//! writer.event(&present)?;
//! writer.finish()?;
//!
//! let mut reader = Reader::from_bytes(writer.into_output())?;
//! let Found::Chunk(header) = reader.find(Reader::FIRST_CHUNK)? else { panic!("the trace is empty") };
//! assert_eq!(header.kind, ChunkKind::EVENTS);
//! assert_eq!(reader.events(&header)?.events[0].event, present);
//! # Ok::<(), pcreplay_formats::Error>(())
//! ```
#![deny(unsafe_code)]

mod chunk;
mod codec;
mod command;
mod draw_call;
mod error;
mod event;
mod frames;
mod header;
mod ids;
pub mod limits;
mod mapping;
mod open;
#[doc(hidden)]
pub mod os;
mod reader;
mod recording;
pub mod run;
mod serial;
pub mod sites;
mod specialization;
mod stages;
mod writer;

pub use chunk::{ChunkHeader, ChunkKind};
pub use codec::Decoder;
pub use command::{Command, Details, Draw, Heap, Mechanism, Pass, Push, PushFlags, PushHeader};
pub use draw_call::DrawCall;
pub use error::{Error, Result};
pub use event::{
    BlockFeatures, Buffer, Device, Event, Events, IndirectLayout, Layout, NumberedEvent, Pipeline,
    PipelineKind, Range, Shader, ShaderObject, StrayPush, Submit, Tokens,
};
pub use frames::{BadFrames, Frames};
pub use header::{FORMAT_VERSION, Header, Processor, System};
pub use ids::{
    BufferId, CodeId, CommandBufferId, DeviceId, ExecutionSetId, IndirectLayoutId, LayoutId, ModuleId,
    Object, ObjectKind, PipelineId, ShaderObjectId, SiteId,
};
pub use mapping::{MappedContent, Mapping};
pub use open::may_be_replaced;
pub use reader::{Found, Reader};
pub use recording::{Block, Origin, Recording, StoredRecording, Totals};
pub use specialization::{
    MapEntry, PointerFlaw, SpecializationInfo, SpecializationPointer, StraySpecialization,
};
pub use stages::{BindPoint, Stage, Stages};
pub use writer::{Submission, Writer};
