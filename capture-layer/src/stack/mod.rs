//! The calling thread's stack, which says where in the program a call came from.
//!
//! Unwinding a stack takes tens of microseconds, and a game makes the same calls millions of times. So [`unwind`] also
//! lists the few words of the stack that its result depends on, and a [`Tree`] knows that stack again by those words alone.

mod checks;
mod last;
mod pushed;
mod tree;
mod unwind;

pub use last::LastStack;
pub use pushed::{Pattern, Pushed, Whereabouts};
pub use tree::Tree;
pub use unwind::{Unwound, unwind};

/// The registers that a function keeps for its caller, by their DWARF numbers: rbx, rbp and r12 to r15.
const KEPT_REGISTERS: [u16; 6] = [3, 6, 12, 13, 14, 15];
const STACK_POINTER: u16 = 7;
const RETURN_ADDRESS: u16 = 16;
const SAVED_REGISTERS: [u16; 4] = [3, 6, STACK_POINTER, RETURN_ADDRESS];

/// Whether stacks can be read on this processor.
pub const IS_SUPPORTED: bool = cfg!(all(target_arch = "x86_64", target_pointer_width = "64"));

/// The registers at a point in the layer: rbx, rbp, the stack pointer and the instruction.
///
/// They lie on the stack, so each caller's registers have an address there too. An offset into the stack counts from them.
#[derive(Clone, Copy)]
pub struct Here<'a>(&'a [u64; SAVED_REGISTERS.len()]);

impl Here<'_> {
    const INSTRUCTION_OFFSET: u32 = 24;

    /// Runs `work` with the present registers.
    #[inline(always)]
    pub fn with<T>(work: impl FnOnce(Here<'_>) -> T) -> T {
        #[cfg(not(target_arch = "x86_64"))]
        let here = Here(&[0; 4]);
        #[cfg(target_arch = "x86_64")]
        let mut saved = std::mem::MaybeUninit::<[u64; 4]>::uninit();
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the instructions write each of the array's words and the output, and nothing else.
        let here = unsafe {
            std::arch::asm!(
                "mov [r12], rbx", "mov [r12 + 8], rbp", "mov [r12 + 16], rsp", "lea r13, [rip]", "mov [r12 + 24], r13",
                in("r12") saved.as_mut_ptr(),
                // Using them makes the function save its caller's r12 to r15, as most do anyway, where the unwinder finds them.
                out("r13") _, out("r14") _, out("r15") _,
                options(preserves_flags),
            );
            Here(saved.assume_init_ref())
        };
        work(here)
    }

    /// The address that offsets count from.
    #[inline(always)]
    fn base(self) -> u64 {
        self.0.as_ptr().expose_provenance() as u64
    }

    /// The word at an offset.
    ///
    /// # Safety
    /// It lies in a frame of the calling thread.
    #[inline(always)]
    unsafe fn word(self, offset: u32) -> u64 {
        let address = std::ptr::with_exposed_provenance::<u64>((self.base() + u64::from(offset)) as usize);
        // SAFETY: that frame is live, and the unwinder gives only aligned offsets.
        unsafe { address.read_volatile() }
    }
}
