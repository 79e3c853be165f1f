//! A processor whose registers the layer doesn't know. Calls are recorded without their sites.

use super::{Function, RelayTarget};

pub const CAN_UNWIND: bool = false;
pub const CALLEE_SAVED_REGISTERS: [u16; 0] = [];
pub const STACK_POINTER: u16 = 0;
pub const RETURN_ADDRESS: u16 = 1;
pub const SAVED_REGISTERS: [u16; 2] = [STACK_POINTER, RETURN_ADDRESS];

pub fn with_saved_registers<T>(work: impl FnOnce(&[u64; SAVED_REGISTERS.len()]) -> T) -> T {
    work(&[0; _])
}

/// # Safety
/// It reads nothing.
pub unsafe fn copy_streaming(_: *const u8, _: &mut [u8]) -> usize {
    0
}

#[cfg(unix)]
pub fn valgrind_request(_: [u64; 6]) -> u64 {
    0
}

pub fn relay<T: RelayTarget>(_: usize) -> Option<Function> {
    None
}
