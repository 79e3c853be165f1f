//! Walks the stack by the `.eh_frame` tables that every module has, so it needs no frame pointers.
//!
//! The kernel copies each page of the stack, so a wrong table ends the walk and can't crash the program.

use super::checks::{Check, Probe, marked_offset};
use super::{Here, KEPT_REGISTERS, RETURN_ADDRESS, SAVED_REGISTERS, STACK_POINTER};
use crate::linux::{self, LoadedModule};
use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EndianSlice, EvaluationResult, Location, NativeEndian,
    RegisterRule, UnwindContext, UnwindExpression, UnwindSection, Value,
};
use std::collections::HashMap;

/// The most frames that are kept, beside the layer's own.
const MOST_FRAMES: usize = 24;
/// A frame that ends further than this from the stack pointer is on another stack.
const LARGEST_STACK: u64 = 64 << 20;
const PAGE: u64 = 4096;

/// A register's value in some frame.
#[derive(Clone, Copy)]
pub(super) struct Saved {
    pub value: u64,
    /// The word of the stack that holds it, by its offset. `None` if it was worked out.
    pub home: Option<u32>,
    /// Whether the checks make sure of it.
    pub is_checked: bool,
}

type Registers = [Option<Saved>; RETURN_ADDRESS as usize + 1];

pub struct Frame {
    /// Its place in [`Unwound::modules`].
    pub module: usize,
    pub return_address: u64,
    pub(super) registers: Registers,
    /// Its canonical frame address, or 0.
    pub(super) end: u64,
}

/// The present stack.
pub struct Unwound<'a> {
    /// From the first frame outside the layer.
    pub frames: Vec<Frame>,
    pub modules: Vec<LoadedModule>,
    pub(super) here: Here<'a>,
    pub(super) checks: Vec<Check>,
    pages: HashMap<u64, Vec<u8>>,
}

pub fn unwind(here: Here<'_>) -> Unwound<'_> {
    let mut registers = Registers::default();
    for ((number, &value), home) in SAVED_REGISTERS.into_iter().zip(here.0).zip((0..).step_by(8)) {
        let is_kept = KEPT_REGISTERS.contains(&number);
        registers[number as usize] = Some(if is_kept {
            Saved { value, home: Some(home), is_checked: false }
        } else {
            worked_out(value)
        });
    }
    let checks = vec![Check::first(here.0[Here::INSTRUCTION_OFFSET as usize / 8])];
    let (frames, modules, pages) = Default::default();
    let mut unwound = Unwound { frames, modules, here, checks, pages };
    let (mut context, mut next) = (UnwindContext::new(), Some(registers));
    while let Some(registers) = next.filter(|_| unwound.frames.len() < MOST_FRAMES) {
        next = unwound.add_frame(registers, &mut context);
    }
    unwound
}

fn worked_out(value: u64) -> Saved {
    Saved { value, home: None, is_checked: true }
}

type Tables<'a> = EhFrame<EndianSlice<'a, NativeEndian>>;

impl Unwound<'_> {
    pub(super) fn offset_of(&self, address: u64) -> Option<u32> {
        let offset = address.checked_sub(self.here.base())?;
        (offset < LARGEST_STACK && address.is_multiple_of(8)).then_some(offset as u32)
    }

    pub(super) fn read(&mut self, address: u64) -> Option<Saved> {
        let (home, start) = (self.offset_of(address)?, address & !(PAGE - 1));
        let page =
            self.pages.entry(start).or_insert_with(|| linux::readable_bytes(start as _, PAGE as usize));
        let value = u64::from_ne_bytes(*page.get((address - start) as usize..)?.first_chunk()?);
        Some(Saved { value, home: Some(home), is_checked: false })
    }

    /// A value that the walk goes on from. The next walk gives the same result only if it is the same then.
    fn depend_on(&mut self, saved: &mut Saved) -> Option<u64> {
        if !std::mem::replace(&mut saved.is_checked, true) {
            let expected = marked_offset(saved.value, self.here);
            self.checks.push(Check { offset: saved.home?, probe: Probe::FramePointer, expected });
        }
        Some(saved.value)
    }

    /// Adds the frame that has these registers, and returns those of its caller.
    fn add_frame(
        &mut self,
        mut registers: Registers,
        context: &mut UnwindContext<usize>,
    ) -> Option<Registers> {
        let code = registers[RETURN_ADDRESS as usize]?;
        let known = self.modules.iter().position(|module| module.contains(code.value as usize));
        let module = known
            .map(|index| self.modules[index].clone())
            .or_else(|| LoadedModule::at(code.value as usize))?;
        let index = known.unwrap_or(self.modules.len());
        if !self.modules.is_empty() {
            self.checks.push(Check { offset: code.home?, probe: Probe::Code, expected: code.value });
        }
        if known.is_none() {
            // The first module is the layer, which is never unloaded.
            if index > 0 && !module.is_permanent {
                let probe = Probe::Library { build_id_offset: module.build_id_offset as u16 };
                // SAFETY: it is a return address of this thread.
                let expected = unsafe { probe.value(code.value, self.here) };
                self.checks.push(Check { offset: code.home?, probe, expected });
            }
            self.modules.push(module.clone());
        }
        // The C library starts every thread, and its own frames would only be more to check.
        let is_start = module.contains(libc::getpid as *const () as usize);
        let caller = if is_start { None } else { self.caller(&module, &mut registers, context) };
        if index > 0 || !self.frames.is_empty() {
            let end = caller.and_then(|caller| caller[STACK_POINTER as usize]).map_or(0, |saved| saved.value);
            self.frames.push(Frame { module: index, return_address: code.value, registers, end });
        }
        caller
    }

    fn caller(
        &mut self,
        module: &LoadedModule,
        registers: &mut Registers,
        context: &mut UnwindContext<usize>,
    ) -> Option<Registers> {
        // A call may be a function's last instruction, so the byte before the return address is looked up.
        let call = registers[RETURN_ADDRESS as usize]?.value - 1;
        let header_address = module.eh_frame_header()?;
        let bases = BaseAddresses::default().set_eh_frame_hdr(header_address as u64);
        // SAFETY: a module stays loaded while it has a frame on this thread, and its unwind tables are read-only.
        let bytes_from = |address| unsafe { module.bytes_from(address) };
        let header = EhFrameHdr::new(bytes_from(header_address)?, NativeEndian).parse(&bases, 8).ok()?;
        let tables_address = header.eh_frame_ptr().direct().ok()?;
        let (tables, bases) = (
            EhFrame::new(bytes_from(tables_address as usize)?, NativeEndian),
            bases.set_eh_frame(tables_address),
        );
        let entry = header.table()?.fde_for_address(&tables, &bases, call, EhFrame::cie_from_offset).ok()?;
        // A signal arrives at any instruction, so what lies beyond its handler never repeats.
        let row = entry
            .unwind_info_for_address(&tables, &bases, context, call)
            .ok()
            .filter(|_| !entry.is_signal_trampoline())?;

        let end = match row.cfa() {
            &CfaRule::RegisterAndOffset { register, offset } => {
                self.depend_on(registers.get_mut(register.0 as usize)?.as_mut()?)?.wrapping_add_signed(offset)
            }
            CfaRule::Expression(expression) => self.evaluate(expression, &tables, registers, None)?,
        };
        self.offset_of(end)
            .filter(|_| registers[STACK_POINTER as usize].is_some_and(|start| start.value < end))?;
        let mut caller = Registers::default();
        caller[STACK_POINTER as usize] = Some(worked_out(end));
        for number in KEPT_REGISTERS.into_iter().chain([RETURN_ADDRESS]) {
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
                address.filter(|&address| address < end).and_then(|address| self.read(address));
        }
        Some(caller)
    }

    /// The address that an expression gives. GCC needs one for a frame that aligns the stack anew.
    fn evaluate(
        &mut self,
        expression: &UnwindExpression<usize>,
        tables: &Tables<'_>,
        registers: &mut Registers,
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
                    let value = self.depend_on(registers.get_mut(register.0 as usize)?.as_mut()?)?;
                    evaluation.resume_with_register(Value::Generic(value))
                }
                EvaluationResult::RequiresMemory { address, size: 8, .. } => {
                    let mut saved = self.read(address)?;
                    evaluation.resume_with_memory(Value::Generic(self.depend_on(&mut saved)?))
                }
                _ => return None,
            };
        }
        if let Location::Address { address } = evaluation.result().first()?.location {
            Some(address)
        } else {
            None
        }
    }
}
