//! Walks the stack by the unwind tables that every module has, so it needs no frame pointers.
//!
//! Each page of the stack is copied with care, so a wrong table ends the walk and can't crash the program.

use super::Registers;
use super::checks::{Check, WordKind, distance_on_stack};
use super::tables::Context;
use crate::arch::{RETURN_ADDRESS, SAVED_REGISTERS, STACK_POINTER};
use crate::os::{self, LoadedModule};
use std::collections::HashMap;

/// The most frames that are kept, beside the layer's own.
const MOST_FRAMES: usize = 24;
const PAGE: u64 = 4096;

/// A word of the stack, by the index of an anchor and its offset from that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Location {
    pub anchor: usize,
    pub offset: i32,
}

/// A register's value in some frame.
#[derive(Clone, Copy)]
pub(super) struct RegisterValue {
    pub value: u64,
    /// Where it is saved. `None` if it was computed.
    pub location: Option<Location>,
    /// The anchor that it lies at a fixed distance from, if the checks make sure of that.
    pub fixed_to: Option<usize>,
}

pub(super) type FrameRegisters = [Option<RegisterValue>; RETURN_ADDRESS as usize + 1];

pub struct Frame {
    /// Its place in [`Unwound::modules`].
    pub module: usize,
    pub return_address: u64,
    /// Where its function starts, or 0.
    function: u64,
    pub(super) registers: FrameRegisters,
    /// Its canonical frame address, or 0.
    pub(super) end: u64,
    /// The anchor that its variables lie at fixed offsets from.
    pub(super) anchor: usize,
    /// How many checks the stack has up to and with this frame.
    check_count: usize,
}

/// The present stack.
pub struct Unwound<'a> {
    /// From the first frame outside the layer.
    pub frames: Vec<Frame>,
    pub modules: Vec<LoadedModule>,
    pub(super) registers: Registers<'a>,
    pub(super) checks: Vec<Check>,
    /// The address of each anchor.
    pub(super) anchors: Vec<u64>,
    pages: HashMap<u64, Vec<u8>>,
}

pub fn unwind(registers: Registers<'_>) -> Unwound<'_> {
    unwind_frames(registers, MOST_FRAMES)
}

/// The addresses between the registers and the first frame outside the layer.
pub fn layer_frames(registers: Registers<'_>) -> std::ops::Range<u64> {
    let caller =
        unwind_frames(registers, 1).frames.first().and_then(|it| it.registers[STACK_POINTER as usize]);
    registers.address()..caller.map_or(0, |stack_pointer| stack_pointer.value)
}

fn unwind_frames(registers: Registers<'_>, most: usize) -> Unwound<'_> {
    let mut first = FrameRegisters::default();
    for ((number, &value), offset) in SAVED_REGISTERS.into_iter().zip(registers.saved).zip((0..).step_by(8)) {
        let (location, fixed_to) =
            (Some(Location { anchor: 0, offset }), (number == STACK_POINTER).then_some(0));
        first[number as usize] = Some(RegisterValue { value, location, fixed_to });
    }
    let (frames, modules, checks, pages) = Default::default();
    let mut unwound =
        Unwound { frames, modules, registers, checks, anchors: vec![registers.address()], pages };
    let (mut context, mut next) = (Context::default(), Some(first));
    while let Some(registers) = next.filter(|_| unwound.frames.len() < most) {
        next = unwound.add_frame(registers, &mut context);
    }
    unwound
}

impl Unwound<'_> {
    /// The index of the first frame whose function also has an inner frame.
    pub fn first_recursion(&self) -> Option<usize> {
        let repeats = |(index, frame): (usize, &Frame)| {
            frame.function != 0 && self.frames[..index].iter().any(|inner| inner.function == frame.function)
        };
        self.frames.iter().enumerate().position(repeats)
    }

    /// Drops the frames further out than `last`, so that it stands for every stack that starts like it.
    pub fn cut_after(&mut self, last: usize) {
        self.checks.truncate(self.frames[last].check_count);
        self.frames.truncate(last + 1);
    }

    pub(super) fn last_anchor(&self) -> usize {
        self.anchors.len() - 1
    }

    pub(super) fn location_of(&self, address: u64, anchor: usize) -> Option<Location> {
        Some(Location { anchor, offset: address.checked_signed_diff(self.anchors[anchor])?.try_into().ok()? })
    }

    pub(super) fn read(&mut self, address: u64, anchor: usize) -> Option<RegisterValue> {
        distance_on_stack(self.registers.address(), address)?;
        let start = address & !(PAGE - 1);
        let page = self.pages.entry(start).or_insert_with(|| os::readable_bytes(start as _, PAGE as usize));
        let value = u64::from_ne_bytes(*page.get((address - start) as usize..)?.first_chunk()?);
        Some(RegisterValue { value, location: self.location_of(address, anchor), fixed_to: None })
    }

    /// `None` if the word lies before the last anchor's frames, where no later check can find it.
    fn add_check(&mut self, word: RegisterValue, kind: WordKind) -> Option<()> {
        let Location { anchor, offset } = word.location.filter(|it| it.anchor == self.last_anchor())?;
        // SAFETY: the word is from this thread's stack, and the unwind tables say what it is.
        let expected = unsafe { kind.value(word.value, self.anchors[anchor]) };
        self.checks.push(Check { offset, kind, expected });
        Some(())
    }

    /// Adds the check for an address that the walk goes on from. `None` if that is on another stack.
    pub(super) fn depend_on(&mut self, word: &mut RegisterValue, kind: WordKind) -> Option<u64> {
        if word.fixed_to != Some(self.last_anchor()) {
            self.add_check(*word, kind)?;
            distance_on_stack(self.anchors[self.last_anchor()], word.value)?;
            self.anchors.extend((kind == WordKind::FramePointer).then_some(word.value));
            word.fixed_to = Some(self.last_anchor());
        }
        Some(word.value)
    }

    /// The value of a register, by its DWARF number, that the walk goes on from.
    pub(super) fn register(&mut self, registers: &mut FrameRegisters, number: u16) -> Option<u64> {
        self.depend_on(registers.get_mut(number as usize)?.as_mut()?, WordKind::FramePointer)
    }

    /// Adds the checks of a return address, and returns the index of its module.
    fn add_code(&mut self, code: RegisterValue) -> Option<usize> {
        if let Some(index) = self.modules.iter().position(|module| module.contains(code.value as usize)) {
            return self.add_check(code, WordKind::Code).map(|()| index);
        }
        let Some(module) = LoadedModule::at(code.value as usize) else {
            self.add_check(code, WordKind::GeneratedCode);
            return None;
        };
        self.add_check(code, WordKind::Code)?;
        // The first module is the layer, which is never unloaded.
        if !self.modules.is_empty() && !module.is_permanent {
            self.add_check(code, WordKind::Library { build_id_offset: module.build_id_offset })?;
        }
        self.modules.push(module);
        Some(self.modules.len() - 1)
    }

    /// Adds the frame that has these registers, and returns those of its caller.
    fn add_frame(&mut self, mut registers: FrameRegisters, context: &mut Context) -> Option<FrameRegisters> {
        let code = registers[RETURN_ADDRESS as usize]?;
        let index = self.add_code(code)?;
        let module = self.modules[index].clone();
        // The frames that start a thread would only be more to check.
        let found =
            if module.starts_threads() { None } else { self.caller(&module, &mut registers, context) };
        let (function, caller) = found.unzip();
        if index > 0 || !self.frames.is_empty() {
            self.frames.push(Frame {
                module: index,
                return_address: code.value,
                function: function.unwrap_or(0),
                registers,
                end: caller.and_then(|caller| caller[STACK_POINTER as usize]).map_or(0, |it| it.value),
                anchor: self.last_anchor(),
                check_count: self.checks.len(),
            });
        }
        caller
    }
}
