//! 64-bit x86. Registers go by their DWARF numbers.

use super::{Function, RelayTarget};
use std::arch::{asm, naked_asm};
use std::mem::MaybeUninit;

pub const CAN_UNWIND: bool = true;
/// rbx, rbp and r12 to r15, and on Windows rsi and rdi.
#[cfg(not(windows))]
pub const CALLEE_SAVED_REGISTERS: [u16; 6] = [3, 6, 12, 13, 14, 15];
#[cfg(windows)]
pub const CALLEE_SAVED_REGISTERS: [u16; 8] = [3, 4, 5, 6, 12, 13, 14, 15];
pub const STACK_POINTER: u16 = 7;
pub const RETURN_ADDRESS: u16 = 16;
/// What [`with_saved_registers`] saves. The instruction pointer comes last.
pub const SAVED_REGISTERS: [u16; 4] = [3, 6, STACK_POINTER, RETURN_ADDRESS];

/// Saves the registers that unwinding starts from in the calling function's own frame, so it has to be inlined.
#[inline(always)]
pub fn with_saved_registers<T>(work: impl FnOnce(&[u64; SAVED_REGISTERS.len()]) -> T) -> T {
    let mut saved = MaybeUninit::uninit();
    // SAFETY: the instructions write each of the array's words and the outputs, and nothing else.
    work(unsafe {
        #[cfg(windows)]
        asm!("", out("rsi") _, out("rdi") _, options(nomem, nostack, preserves_flags));
        asm!(
            "mov [r12], rbx", "mov [r12 + 8], rbp", "mov [r12 + 16], rsp", "lea r13, [rip]", "mov [r12 + 24], r13",
            in("r12") saved.as_mut_ptr(),
            // Using r12 to r15 makes the function save its caller's values, where the unwinder finds them.
            out("r13") _, out("r14") _, out("r15") _,
            options(preserves_flags),
        );
        saved.assume_init_ref()
    })
}

/// Copies as much as it can with streaming loads, and says how much that was. Plain loads are many times slower from
/// write-combined memory, which a graphics card's mostly is.
///
/// # Safety
/// As many bytes are mapped at `start` as `copy` has.
pub unsafe fn copy_streaming(start: *const u8, copy: &mut [u8]) -> usize {
    if !start.addr().is_multiple_of(16) || !is_x86_feature_detected!("sse4.1") {
        return 0;
    }
    let lines = copy.as_chunks_mut::<64>().0;
    for (index, line) in lines.iter_mut().enumerate() {
        // SAFETY: the processor has the instruction, the source is aligned, and both sides have these 64 bytes.
        unsafe {
            asm!(
                "movntdqa {0}, [{from}]", "movntdqa {1}, [{from} + 16]", "movntdqa {2}, [{from} + 32]", "movntdqa {3}, [{from} + 48]",
                "movdqu [{to}], {0}", "movdqu [{to} + 16], {1}", "movdqu [{to} + 32], {2}", "movdqu [{to} + 48], {3}",
                out(xmm_reg) _, out(xmm_reg) _, out(xmm_reg) _, out(xmm_reg) _,
                from = in(reg) start.add(index * 64), to = in(reg) line.as_mut_ptr(), options(nostack, preserves_flags),
            );
        }
    }
    lines.len() * 64
}

/// Sends Valgrind a client request, and returns its answer. Outside Valgrind it does nothing and returns 0.
#[cfg(unix)]
pub fn valgrind_request(request: [u64; 6]) -> u64 {
    let mut answer = 0;
    // SAFETY: the rotations add up to two whole turns, so a real processor changes only the flags.
    unsafe {
        asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") request.as_ptr(), inout("rdx") answer, options(nostack),
        );
    }
    answer
}

/// A function that can be called with any signature. It asks `T` for its target, and jumps there with all arguments intact.
pub fn relay<T: RelayTarget>(index: usize) -> Option<Function> {
    macro_rules! table {
        ($($row:literal)*) => {
            [$([
                numbered::<T, $row, 0>, numbered::<T, $row, 1>, numbered::<T, $row, 2>, numbered::<T, $row, 3>,
                numbered::<T, $row, 4>, numbered::<T, $row, 5>, numbered::<T, $row, 6>, numbered::<T, $row, 7>,
            ]),*]
        };
    }
    let table: &[[Function; 8]] =
        &table!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31);
    table.as_flattened().get(index).copied()
}

/// No argument is ever passed in r11.
#[unsafe(naked)]
unsafe extern "system" fn numbered<T: RelayTarget, const ROW: usize, const COLUMN: usize>() {
    naked_asm!("mov r11d, {}", "jmp {}", const ROW * 8 + COLUMN, sym jump_to_target::<T>)
}

/// Keeps the System V argument registers across the call of `target`. Arguments on the stack stay where they are.
#[cfg(not(windows))]
#[unsafe(naked)]
unsafe extern "system" fn jump_to_target<T: RelayTarget>() {
    naked_asm!(
        "push rdi", "push rsi", "push rdx", "push rcx", "push r8", "push r9", "sub rsp, 136",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7", r"movaps [rsp + 16 * \n], xmm\n", ".endr",
        "mov rsi, r11", "call {}",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7", r"movaps xmm\n, [rsp + 16 * \n]", ".endr",
        "add rsp, 136", "pop r9", "pop r8", "pop rcx", "pop rdx", "pop rsi", "pop rdi",
        "jmp rax",
        sym T::target,
    )
}

/// The same for Windows' argument registers. The call needs room for four more.
#[cfg(windows)]
#[unsafe(naked)]
unsafe extern "system" fn jump_to_target<T: RelayTarget>() {
    naked_asm!(
        "push rcx", "push rdx", "push r8", "push r9", "sub rsp, 104",
        ".irp n, 0, 1, 2, 3", r"movaps [rsp + 32 + 16 * \n], xmm\n", ".endr",
        "mov rdx, r11", "call {}",
        ".irp n, 0, 1, 2, 3", r"movaps xmm\n, [rsp + 32 + 16 * \n]", ".endr",
        "add rsp, 104", "pop r9", "pop r8", "pop rdx", "pop rcx",
        "jmp rax",
        sym T::target,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    type Sum = extern "system" fn(usize, f32, u8, u32, f64, u64, u64, u64, u64, u64) -> f64;

    #[test]
    fn a_relay_passes_integers_floats_and_stack_arguments_on() {
        struct Target;
        impl RelayTarget for Target {
            unsafe extern "C" fn target(first: usize, index: usize) -> Function {
                // Formatting floats overwrites the argument registers.
                assert_eq!(format!("{} {}", first as f32 / 2.0, index as f64), "0.5 77");
                extern "system" fn sum(a: usize, b: f32, c: u8, d: u32, e: f64, f: u64, g: u64, h: u64, i: u64, j: u64) -> f64 {
                    f64::from(b) + e + (a as u64 + u64::from(c) + u64::from(d) + f + g + h + i + j) as f64
                }
                // SAFETY: the relay is called with this function's type.
                unsafe { std::mem::transmute::<Sum, Function>(sum) }
            }
        }
        // SAFETY: a relay can be called with its target's type.
        let relay = unsafe { std::mem::transmute::<Function, Sum>(relay::<Target>(77).unwrap()) };
        assert_eq!(relay(1, 0.5, 2, 4, 0.25, 8, 16, 32, 64, 128), 255.75);
    }
}
