//! The calling thread's stack, which says where in the program a call came from.
//!
//! Unwinding a stack takes tens of microseconds, and a game makes the same calls millions of times. So [`unwind()`] also
//! lists the few words of the stack that its result depends on, and a [`Tree`] recognises that stack by those words alone.
//!
//! A word is found by its offset from an *anchor*. The first anchor is the address of the saved [`Registers`], and each frame
//! pointer on the way becomes the next. So a stack is recognised on any thread, and whatever its variable-length arrays hold.

mod checks;
pub mod own;
mod pushed;
mod tables;
mod tree;
mod unwind;

pub use checks::KnownStack;
pub use pushed::{Pattern, Pushed};
pub use tree::Tree;
pub use unwind::{Unwound, layer_frames, unwind};

use crate::arch::{self, SAVED_REGISTERS};
use std::marker::PhantomData;

/// The registers at a point in the layer, saved on the stack of the thread that has this value.
#[derive(Clone, Copy)]
pub struct Registers<'a> {
    saved: &'a [u64; SAVED_REGISTERS.len()],
    same_thread: PhantomData<*const ()>,
}

impl Registers<'_> {
    /// Runs `work` with the present registers.
    #[inline(always)]
    pub fn with<T>(work: impl FnOnce(Registers<'_>) -> T) -> T {
        arch::with_saved_registers(|saved| work(Registers { saved, same_thread: PhantomData }))
    }

    /// The first anchor. All frames of the program lie above it.
    fn address(self) -> u64 {
        self.saved.as_ptr().expose_provenance() as u64
    }
}

/// # Safety
/// `address` is aligned, and lies in a frame of the calling thread.
unsafe fn read_word(address: u64) -> u64 {
    // SAFETY: that frame is live.
    unsafe { std::ptr::with_exposed_provenance::<u64>(address as usize).read_volatile() }
}
