//! All that depends on the processor that a trace was recorded on.

use pcreplay_formats::Processor;

/// How many bytes before a return address [`call_target`] needs.
pub const CALL_BYTES: usize = 5;

/// Whether a register, by its DWARF number, is the stack pointer or the frame pointer.
pub fn points_at_frame(processor: Processor, register: u16) -> bool {
    matches!((processor, register), (Processor::X86_64, 6 | 7) | (Processor::Aarch64, 29 | 31))
}

fn relative(end: u64, distance: [u8; 4]) -> u64 {
    end.wrapping_add_signed(i32::from_le_bytes(distance).into())
}

/// Where the instruction that ends with `code` goes, if it looks like a direct call. The caller has to check that a function
/// starts there.
pub fn call_target(processor: Processor, code: [u8; CALL_BYTES], return_address: u64) -> Option<u64> {
    let (Processor::X86_64, [0xe8, distance @ ..]) = (processor, code) else { return None };
    Some(relative(return_address, distance))
}

/// The address of everything in a function's code that looks like a jump out of it, and its target if that is fixed.
///
/// It tries every byte as the start of an instruction, so it may list too much, and misses nothing.
pub fn possible_exits(
    processor: Processor,
    code: &[u8],
    start: u64,
    is_entry: impl Fn(u64) -> bool,
) -> Vec<(u64, Option<u64>)> {
    let exit = |offset: usize| {
        let address = start + offset as u64;
        let target = match (processor, &code[offset..]) {
            (Processor::X86_64, &[0xff, operand, ..]) if operand >> 3 & 7 == 4 => {
                return Some((address, None));
            }
            (Processor::X86_64, &[0xe9, a, b, c, d, ..]) => relative(address + 5, [a, b, c, d]),
            (Processor::X86_64, &[0x0f, 0x80..=0x8f, a, b, c, d, ..]) => relative(address + 6, [a, b, c, d]),
            (Processor::X86_64, &[0xeb | 0x70..=0x7f, distance, ..]) => {
                (address + 2).wrapping_add_signed(distance.cast_signed().into())
            }
            _ => return None,
        };
        (!(start..start + code.len() as u64).contains(&target) && is_entry(target))
            .then_some((address, Some(target)))
    };
    (0..code.len()).filter_map(exit).collect()
}
