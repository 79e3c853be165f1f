//! Follows the unwind codes that Windows finds for a function. `RtlVirtualUnwind` would give the same registers, but it doesn't say
//! which of them a frame's size depends on, and a wrong table would make it crash.

use crate::arch::{CALLEE_SAVED_REGISTERS, RETURN_ADDRESS, STACK_POINTER};
use crate::os::{self, LoadedModule};
use crate::stack::Unwound;
use crate::stack::checks::distance_on_stack;
use crate::stack::unwind::{FrameRegisters, RegisterValue};
use pe_unwind_info::x86_64::{Register, UnwindInfo, UnwindInfoTrailer, UnwindOperation};

/// The header, the most codes that it can count, and a chained entry.
const LONGEST_INFO: usize = 4 + 2 * 256 + 12;
const LONGEST_CHAIN: usize = 32;

#[derive(Default)]
pub struct Context(());

fn dwarf_number(register: Register) -> u16 {
    [0, 2, 1, 3, 7, 6, 4, 5].get(register as usize).copied().unwrap_or(register as u16)
}

impl Unwound<'_> {
    /// Where the frame's function starts, and the registers of its caller.
    pub(in crate::stack) fn caller(&mut self, module: &LoadedModule, registers: &mut FrameRegisters, _: &mut Context) -> Option<(u64, FrameRegisters)> {
        // A function that calls another always has an entry, and is past its prologue.
        let (mut function, mut info_at) = module.function_entry(registers[RETURN_ADDRESS as usize]?.value - 1)?;
        let start = registers[STACK_POINTER as usize]?.value;
        let (mut saved, mut base, mut top) = (Vec::new(), None, start);
        for _ in 0..LONGEST_CHAIN {
            let bytes = os::readable_bytes((module.bias + info_at as usize) as _, LONGEST_INFO);
            let info = UnwindInfo::parse(&bytes)?;
            // The layer's own frames have fixed sizes, and the first one's frame pointer may lie below the first anchor.
            let base = *match (&mut base, info.frame_register().map(dwarf_number)) {
                (Some(known), _) => known,
                (none, Some(number)) if self.modules[0].bias == module.bias => none.insert(registers[number as usize]?.value - u64::from(info.frame_register_offset())),
                (none, Some(number)) => none.insert(self.register(registers, number)? - u64::from(info.frame_register_offset())),
                (none, None) => none.insert(start),
            };
            for (_, operation) in info.unwind_operations() {
                match operation {
                    UnwindOperation::PopNonVolatile(register) => {
                        saved.push((dwarf_number(register), top));
                        top += 8;
                    }
                    UnwindOperation::UnStackAlloc(bytes) => top += u64::from(bytes),
                    UnwindOperation::RestoreSPFromFP => top = base,
                    UnwindOperation::ReadNonVolatile(register, offset) => {
                        let bias = info.frame_register().map_or(0, |_| info.frame_register_offset());
                        saved.push((dwarf_number(register), info.resolve_offset(|_| base + u64::from(bias), offset)));
                    }
                    // An exception arrives at any instruction, so what lies beyond its handler never repeats.
                    UnwindOperation::PopMachineFrame { .. } => return None,
                    UnwindOperation::EpilogInformation(_) | UnwindOperation::ReadXMM(..) => {}
                }
            }
            let Some(UnwindInfoTrailer::ChainedUnwindInfo { chained }) = info.trailer() else { break };
            (function, info_at) = (chained.begin_address.get(), chained.unwind_info_address.get());
        }
        distance_on_stack(start, top)?;
        let (mut caller, anchor) = (FrameRegisters::default(), self.last_anchor());
        CALLEE_SAVED_REGISTERS.into_iter().for_each(|number| caller[number as usize] = registers[number as usize]);
        for (number, address) in saved.into_iter().chain([(RETURN_ADDRESS, top)]) {
            caller[number as usize] = self.read(address, anchor);
        }
        caller[STACK_POINTER as usize] = Some(RegisterValue { value: top + 8, location: None, fixed_to: Some(anchor) });
        Some((module.bias as u64 + u64::from(function), caller))
    }
}
