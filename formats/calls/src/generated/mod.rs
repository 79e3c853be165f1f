//! Code that `cargo xtask generate` writes from the registry. This file only gives it its imports.
#![allow(unused_variables, unused_unsafe, clippy::all, clippy::undocumented_unsafe_blocks)]

/// The arguments of each device command, without the device, queue or command buffer that comes first.
pub mod commands;
pub mod definitions;
pub mod structures;
pub mod tables;

use crate::command::{command, stored};
use crate::texels::Content;
use crate::vk::{composite, handle, integer};
use crate::walk::{Role, Step, Walk, Walker, links, number, structure};
use crate::*;
use pcreplay_formats::{Draw, DrawCall};
use std::ffi::{CStr, c_void};
