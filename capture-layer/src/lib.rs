//! `VK_LAYER_PCREPLAY_capture`: a Vulkan layer that records pushes, binds and draws, and never judges them.
//!
//! Each module uses only those that come before it in `ARCHITECTURE.md`.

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
