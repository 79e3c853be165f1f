//! The calling thread's stack, which says where in the program a call came from.
//!
//! Unwinding a stack takes tens of microseconds, and a game makes the same calls millions of times. So [`unwind`] also
//! lists the few words of the stack that its result depends on, and a [`Tree`] knows that stack again by those words alone.

mod checks;
mod pushed;
mod tree;
mod unwind;

pub use checks::Checks;
pub use pushed::{Pattern, Pushed};
pub use tree::Tree;
pub use unwind::{Unwound, unwind};

/// The registers that a function keeps for its caller, by their DWARF numbers: rbx, rbp and r12 to r15.
const KEPT_REGISTERS: [u16; 6] = [3, 6, 12, 13, 14, 15];
const STACK_POINTER: u16 = 7;
const RETURN_ADDRESS: u16 = 16;

/// Whether stacks can be read on this processor.
pub const IS_SUPPORTED: bool = cfg!(all(target_arch = "x86_64", target_pointer_width = "64"));

/// The registers at a point in the layer.
#[derive(Clone, Copy)]
pub struct Here<'a> {
    /// The kept registers, and then the instruction. They lie on the stack, so each caller's registers have an address there too.
    saved: &'a [u64; 7],
    stack_pointer: u64,
}

impl Here<'_> {
    /// Runs `work` with the present registers.
    #[inline(always)]
    pub fn with<T>(work: impl FnOnce(Here<'_>) -> T) -> T {
        #[cfg(not(target_arch = "x86_64"))]
        let here = Here { saved: &[0; 7], stack_pointer: 0 };
        #[cfg(target_arch = "x86_64")]
        let mut saved = std::mem::MaybeUninit::<[u64; 7]>::uninit();
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the instructions write each of the array's words and the outputs, and nothing else.
        let here = unsafe {
            let stack_pointer;
            std::arch::asm!(
                "mov [rax], rbx", "mov [rax + 8], rbp", "mov [rax + 16], r12", "mov [rax + 24], r13", "mov [rax + 32], r14",
                "mov [rax + 40], r15", "mov r10, rsp", "lea r11, [rip]", "mov [rax + 48], r11",
                in("rax") saved.as_mut_ptr(), out("r10") stack_pointer, out("r11") _, options(preserves_flags),
            );
            Here { saved: saved.assume_init_ref(), stack_pointer }
        };
        work(here)
    }

    #[inline(always)]
    fn instruction(&self) -> u64 {
        self.saved[KEPT_REGISTERS.len()]
    }

    /// The word this far above the stack pointer.
    ///
    /// # Safety
    /// It lies in a frame of the calling thread.
    #[inline(always)]
    unsafe fn word(&self, offset: u32) -> u64 {
        let address =
            std::ptr::with_exposed_provenance::<u64>((self.stack_pointer + u64::from(offset)) as usize);
        // SAFETY: a live frame is mapped, and the unwinder gives only aligned offsets.
        unsafe { address.read_volatile() }
    }
}
