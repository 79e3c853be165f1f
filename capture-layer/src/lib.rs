//! `VK_LAYER_PCREPLAY_capture`: a Vulkan layer that records pushes, binds and draws, and never judges them.
//!
//! Each module uses only those that come before it in this list.
//!
//! 1. [`guard`], [`arch`], [`os`], [`handle_map`], [`valid`] and [`stack`] are tools that know nothing of a capture.
//! 2. [`trace`] is the process's one trace file.
//! 3. [`state`] is what the layer knows of each instance, device and command buffer.
//! 4. [`light`] has what every capture does at each command, and [`full`] what only a full capture does.
//! 5. [`hooks`] makes a Vulkan function of each line of `commands.txt`, which names functions of those two.
//! 6. [`loader`] joins the loader's call chains and hands the hooks out.
#![allow(rustdoc::private_intra_doc_links)]

mod arch;
mod full;
mod guard;
mod handle_map;
mod hooks;
mod light;
mod loader;
mod os;
mod stack;
mod state;
mod trace;
mod valid;
