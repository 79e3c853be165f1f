// @generated files sit beside this one, which only gives them their imports.
#![allow(missing_docs, unused_variables, unused_unsafe, clippy::all, clippy::undocumented_unsafe_blocks)]

/// The arguments of each device command, without the device, queue or command buffer that comes first.
pub mod commands;
pub mod structures;
pub mod tables;

use crate::command::{command, stored};
use crate::walk::{Role, Step, Walk, Walker, links, number, structure};
use crate::*;
use ash::vk;
use std::ffi::{CStr, c_void};
