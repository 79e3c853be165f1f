//! All that depends on the processor that a trace was recorded on.

use pcreplay_formats::Processor;

/// Whether a register, by its DWARF number, is the stack pointer or the frame pointer.
pub fn points_at_frame(processor: Processor, register: u16) -> bool {
    matches!((processor, register), (Processor::X86_64, 6 | 7) | (Processor::Aarch64, 29 | 31))
}
