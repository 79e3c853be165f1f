//! What leads to a push's data: its place on the stack or in a module, and the pointers that the callers hold to it.

use super::checks::WordKind;
use super::unwind::Location;
use super::{Registers, Unwound, read_word};
use crate::arch::{CALLEE_SAVED_REGISTERS, STACK_POINTER};
use crate::os::LoadedModule;
use pcreplay_formats::sites::{FrameState, Snapshot, Storage};
use std::collections::BTreeSet;

/// Pointers are looked for in this many frames, and in this many bytes at each end of one.
const SEARCHED_FRAMES: usize = 10;
const SEARCHED_BYTES: u64 = 4096;
/// How far before the data an object on the heap may start.
const LARGEST_OBJECT: u64 = 1 << 20;
const MOST_POINTERS: usize = 24;
/// How many patterns of one stack and size may have a place. A loop over an array has a new place each time.
const MOST_PLACES: usize = 6;

/// A push's `pValues` and size.
#[derive(Clone, Copy)]
pub struct Pushed {
    pub values: u64,
    pub size: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Stack(Location),
    Static(u64),
    Elsewhere,
}

/// A word of the stack that points this far before the data.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
struct Pointer {
    distance: u32,
    location: Location,
}

/// All that a [`Snapshot`] says, in a form that is quick to compare with a later push from the same stack.
pub struct Pattern {
    size: u32,
    place: Place,
    /// These matter only where the place doesn't tell the variable.
    pointers: Box<[Pointer]>,
    /// The offset of each frame pointer from the anchor before it.
    frame_pointers: Box<[i32]>,
}

impl Pattern {
    /// Whether the snapshot is true of this push too.
    ///
    /// # Safety
    /// The present stack matches the one that the pattern was made from.
    #[inline(always)]
    pub unsafe fn matches(&self, Pushed { values, size }: Pushed, registers: Registers<'_>) -> bool {
        self.size == size
            && match self.place {
                Place::Stack(Location { anchor: 0, offset }) => {
                    registers.address().wrapping_add_signed(offset.into()) == values
                }
                // SAFETY: the caller has matched the stack.
                _ => unsafe { self.leads_to(values, registers) },
            }
    }

    /// # Safety
    /// As for [`matches`](Self::matches).
    #[inline(never)]
    unsafe fn leads_to(&self, values: u64, registers: Registers<'_>) -> bool {
        let address_of = |Location { anchor, offset }| {
            // SAFETY: the stack's checks have just followed the same frame pointers.
            let follow =
                |from: u64, &offset: &i32| unsafe { read_word(from.wrapping_add_signed(offset.into())) };
            self.frame_pointers[..anchor]
                .iter()
                .fold(registers.address(), follow)
                .wrapping_add_signed(offset.into())
        };
        let leads_to_data = |pointer: &Pointer| {
            let address = address_of(pointer.location);
            // SAFETY: the word lies between the registers and the end of a live frame. A frame of variable size may have
            // shrunk, hence the comparison.
            address >= registers.address()
                && unsafe { read_word(address) }.wrapping_add(pointer.distance.into()) == values
        };
        match self.place {
            Place::Stack(location) => address_of(location) == values,
            Place::Static(address) => address == values,
            Place::Elsewhere => self.pointers.iter().all(leads_to_data),
        }
    }
}

impl Unwound<'_> {
    /// Describes a push that none of this stack's `earlier` patterns matches. `Storage::Static` has a place in `modules`.
    pub fn describe(&mut self, pushed: Pushed, earlier: &[&Pattern]) -> (Pattern, Snapshot) {
        let Pushed { values, size } = pushed;
        let places = earlier.iter().filter(|it| it.size == size && it.place != Place::Elsewhere).count();
        let (place, storage) = self
            .place_of(values)
            .filter(|_| places < MOST_PLACES)
            .unwrap_or((Place::Elsewhere, Storage::Elsewhere));
        let mut pointers =
            self.pointers_to(values, if place == Place::Elsewhere { LARGEST_OBJECT } else { 0 });
        // Most such words are left over from earlier calls. After two tries, only those that have lasted are kept.
        if let [_, .., last] =
            earlier.iter().filter(|it| (it.size, it.place) == (size, place)).collect::<Vec<_>>()[..]
        {
            pointers.retain(|pointer| last.pointers.contains(pointer));
        }
        pointers.truncate(MOST_POINTERS);

        let is_pointer = |location| pointers.iter().any(|pointer| Some(pointer.location) == location);
        let frames = self.frames.iter().map(|frame| {
            let registers = CALLEE_SAVED_REGISTERS.into_iter().chain([STACK_POINTER]).filter_map(|number| {
                let register = frame.registers[number as usize]?;
                (register.fixed_to.is_some() || is_pointer(register.location))
                    .then_some((number, register.value))
            });
            FrameState { end: frame.end, registers: registers.collect() }
        });
        let words = pointers.iter().map(|&Pointer { distance, location: Location { anchor, offset } }| {
            (self.anchors[anchor].wrapping_add_signed(offset.into()), values - u64::from(distance))
        });
        let snapshot = Snapshot { values, size, storage, frames: frames.collect(), words: words.collect() };
        let frame_pointers =
            self.checks.iter().filter(|it| it.kind == WordKind::FramePointer).map(|it| it.offset);
        (
            Pattern { size, place, pointers: pointers.into(), frame_pointers: frame_pointers.collect() },
            snapshot,
        )
    }

    fn place_of(&mut self, values: u64) -> Option<(Place, Storage)> {
        if let Some(frame) =
            self.frames.iter().find(|frame| (self.registers.address()..frame.end).contains(&values))
        {
            return Some((Place::Stack(self.location_of(values, frame.anchor)?), Storage::Stack));
        }
        let index =
            self.modules.iter().position(|module| module.contains(values as usize)).or_else(|| {
                // Nothing would tell that a library with no frame on the stack has been replaced.
                self.modules.push(LoadedModule::at(values as usize).filter(|module| module.is_permanent)?);
                Some(self.modules.len() - 1)
            })?;
        Some((Place::Static(values), Storage::Static(index as u32)))
    }

    /// The words that point at most `reach` bytes before `values`, the nearest first.
    fn pointers_to(&mut self, values: u64, reach: u64) -> Vec<Pointer> {
        let (mut words, mut addresses) = (Vec::new(), Vec::new());
        // Only a frame that has a caller is certain to end on the stack.
        for frame in self.frames[..self.frames.len().saturating_sub(1)].iter().take(SEARCHED_FRAMES) {
            words.extend(
                CALLEE_SAVED_REGISTERS.into_iter().filter_map(|number| frame.registers[number as usize]),
            );
            let (start, end) =
                (frame.registers[STACK_POINTER as usize].map_or(frame.end, |it| it.value), frame.end);
            let low = end.min(start + SEARCHED_BYTES);
            let searched =
                (start..low).step_by(8).chain((low.max(end.saturating_sub(SEARCHED_BYTES))..end).step_by(8));
            addresses.extend(searched.map(|address| (address, frame.anchor)));
        }
        words.extend(addresses.into_iter().filter_map(|(address, anchor)| self.read(address, anchor)));
        let pointers = words.into_iter().filter_map(|word| {
            let distance =
                values.checked_sub(word.value).filter(|&distance| distance <= reach && word.value != 0)?;
            Some(Pointer { distance: distance as u32, location: word.location? })
        });
        pointers.collect::<BTreeSet<_>>().into_iter().collect()
    }
}
