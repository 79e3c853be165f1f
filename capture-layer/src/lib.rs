//! `VK_LAYER_PCREPLAY_capture`: a Vulkan layer that records pushes, binds and draws, and never judges them.
//!
//! The loader enters through [`loader`], [`chain`] joins each instance and device, and [`hooks`] lists what is
//! intercepted. Commands go to a [`recorder`] per command buffer, and reach the [`session`]'s trace at submit.
//! In a full capture, [`full`] stands in front of those hooks and records all that frame replay needs.
#![allow(rustdoc::private_intra_doc_links)]

mod chain;
mod device;
mod full;
mod guard;
mod handle_map;
mod hooks;
mod linux;
mod loader;
mod newer;
mod raw;
mod recorder;
mod session;
mod settings;
mod trace_file;
