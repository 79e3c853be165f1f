//! Probe replay: runs a trace's pushes, binds and draws on a Vulkan device, and reads back what arrived.
//!
//! Generated shaders read the words that the application's shaders read, and hand them back. Start at [`probe`].
//!
//! ```
//! use pcreplay_analysis::Trace;
//! use pcreplay_replayer::{Error, Options, Vulkan, probe};
//!
//! let trace = Trace::open("../tests/fixtures/golden/light.bin")?;
//! let vulkan = Vulkan::load(&[])?;
//! let mut draws = 0;
//! probe(&vulkan, &vulkan.pick(None)?, &trace, &Options::default(), |_, delivery| {
//!     draws += u64::from(delivery.is_some());
//!     Ok::<(), Error>(())
//! })?;
//! assert_eq!(draws, trace.totals().draws);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod batch;
mod delivery;
mod device;
mod error;
pub mod logical_device;
mod pages;
mod pipelines;
mod probes;
mod push_data;
mod rays;
mod replay;
mod shaders;
mod vulkan;
mod window_pass;

pub use delivery::{Cause, Delivery, Skip};
pub use error::{Error, Result};
pub use replay::{Options, probe};
pub use vulkan::{Gpu, Vulkan};
