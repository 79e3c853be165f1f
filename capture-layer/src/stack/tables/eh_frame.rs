//! Follows the `.eh_frame` tables of an ELF module.

use crate::arch::{CALLEE_SAVED_REGISTERS, RETURN_ADDRESS, STACK_POINTER};
use crate::os::LoadedModule;
use crate::stack::Unwound;
use crate::stack::checks::{WordKind, distance_on_stack};
use crate::stack::unwind::{FrameRegisters, RegisterValue};
use gimli::{BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EndianSlice, EvaluationResult, NativeEndian, RegisterRule, UnwindContext, UnwindExpression, UnwindSection, Value};

pub type Context = UnwindContext<usize>;
type Tables<'a> = EhFrame<EndianSlice<'a, NativeEndian>>;

impl Unwound<'_> {
    /// Where the frame's function starts, and the registers of its caller.
    pub(in crate::stack) fn caller(
        &mut self,
        module: &LoadedModule,
        registers: &mut FrameRegisters,
        context: &mut Context,
    ) -> Option<(u64, FrameRegisters)> {
        // A call may be a function's last instruction, so the byte before the return address is looked up.
        let call = registers[RETURN_ADDRESS as usize]?.value - 1;
        let header_address = module.eh_frame_header?;
        let bases = BaseAddresses::default().set_eh_frame_hdr(header_address as u64);
        // SAFETY: a module stays loaded while it has a frame on this thread, and its unwind tables are read-only.
        let bytes_from = |address| unsafe { module.bytes_from(address) };
        let header = EhFrameHdr::new(bytes_from(header_address)?, NativeEndian).parse(&bases, 8).ok()?;
        let tables_address = header.eh_frame_ptr().direct().ok()?;
        let tables = EhFrame::new(bytes_from(tables_address as usize)?, NativeEndian);
        let bases = bases.set_eh_frame(tables_address);
        let entry = header.table()?.fde_for_address(&tables, &bases, call, EhFrame::cie_from_offset).ok()?;
        // A signal arrives at any instruction, so what lies beyond its handler never repeats.
        let row = entry
            .unwind_info_for_address(&tables, &bases, context, call)
            .ok()
            .filter(|_| !entry.is_signal_trampoline())?;

        let end = match row.cfa() {
            &CfaRule::RegisterAndOffset { register, offset } => {
                self.register(registers, register.0)?.wrapping_add_signed(offset)
            }
            CfaRule::Expression(expression) => self.evaluate(expression, &tables, registers, None)?,
        };
        distance_on_stack(registers[STACK_POINTER as usize]?.value, end).filter(|&size| size > 0)?;
        let (mut caller, anchor) = (FrameRegisters::default(), self.last_anchor());
        caller[STACK_POINTER as usize] =
            Some(RegisterValue { value: end, location: None, fixed_to: Some(anchor) });
        for number in CALLEE_SAVED_REGISTERS.into_iter().chain([RETURN_ADDRESS]) {
            let address = match row.register(gimli::Register(number)) {
                None | Some(RegisterRule::SameValue) if number != RETURN_ADDRESS => {
                    caller[number as usize] = registers[number as usize];
                    continue;
                }
                Some(RegisterRule::Offset(offset)) => Some(end.wrapping_add_signed(offset)),
                Some(RegisterRule::Expression(expression)) => {
                    self.evaluate(&expression, &tables, registers, Some(end))
                }
                _ => None,
            };
            caller[number as usize] =
                address.filter(|&address| address < end).and_then(|address| self.read(address, anchor));
        }
        Some((entry.initial_address(), caller))
    }

    /// The address that an expression gives. GCC needs one for a frame that aligns the stack anew.
    fn evaluate(
        &mut self,
        expression: &UnwindExpression<usize>,
        tables: &Tables<'_>,
        registers: &mut FrameRegisters,
        end: Option<u64>,
    ) -> Option<u64> {
        let encoding = gimli::Encoding { address_size: 8, format: gimli::Format::Dwarf32, version: 4 };
        let mut evaluation = expression.get(tables).ok()?.evaluation(encoding);
        evaluation.set_max_iterations(32);
        end.into_iter().for_each(|end| evaluation.set_initial_value(end));
        let mut state = evaluation.evaluate();
        loop {
            state = match state.ok()? {
                EvaluationResult::Complete => break,
                EvaluationResult::RequiresRegister { register, .. } => {
                    evaluation.resume_with_register(Value::Generic(self.register(registers, register.0)?))
                }
                EvaluationResult::RequiresMemory { address, size: 8, .. } => {
                    let mut word = self.read(address, self.last_anchor())?;
                    let value = self.depend_on(&mut word, WordKind::SavedStackPointer)?;
                    evaluation.resume_with_memory(Value::Generic(value))
                }
                _ => return None,
            };
        }
        match evaluation.result().first()?.location {
            gimli::Location::Address { address } => Some(address),
            _ => None,
        }
    }
}
