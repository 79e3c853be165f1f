//! What leads to a push's data: its place on the stack or in a module, and the pointers that the callers hold to it.

use super::{Here, KEPT_REGISTERS, STACK_POINTER, Unwound};
use crate::linux::LoadedModule;
use pcreplay_formats::sites::{FrameState, Snapshot, Storage};

/// Pointers are looked for in this many frames, and in this many bytes at each end of one.
const SEARCHED_FRAMES: usize = 10;
const SEARCHED_BYTES: u64 = 4096;
/// How far before the data an object on the heap may start.
const LARGEST_OBJECT: u64 = 1 << 20;
const MOST_POINTERS: usize = 24;

/// A push's `pValues` and size.
#[derive(Clone, Copy)]
pub struct Pushed {
    pub values: u64,
    pub size: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// By its offset.
    Stack(u64),
    Static(u64),
    Elsewhere,
}

/// A word of the stack that points this far before the data.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
struct Pointer {
    distance: u32,
    offset: u32,
}

/// All that a [`Snapshot`] says, in a form that is quick to hold a later push of the same stack against.
pub struct Pattern {
    size: u32,
    place: Place,
    /// These matter only where the place doesn't tell the variable.
    pointers: Box<[Pointer]>,
}

/// What a [`Pattern`] asks of a push's data while the stack stays at one address. The default asks nothing.
#[derive(Clone, Copy, Default)]
pub struct Whereabouts<'a> {
    /// The data's address, or 0 where the pointers tell the variable.
    address: u64,
    pointers: &'a [Pointer],
}

impl Whereabouts<'_> {
    /// `values` isn't null.
    ///
    /// # Safety
    /// The present stack is the one that the pattern was made from.
    #[inline(always)]
    pub unsafe fn hold(&self, values: u64, here: Here<'_>) -> bool {
        let leads_there = |pointer: &Pointer| {
            // SAFETY: each word lies in one of that stack's frames.
            unsafe { here.word(pointer.offset) }.wrapping_add(pointer.distance.into()) == values
        };
        values == self.address || {
            std::hint::cold_path();
            self.address == 0 && self.pointers.iter().all(leads_there)
        }
    }
}

impl Pattern {
    #[inline(always)]
    pub fn whereabouts(&self, here: Here<'_>) -> Whereabouts<'_> {
        let address = match self.place {
            Place::Stack(offset) => here.base() + offset,
            Place::Static(address) => address,
            Place::Elsewhere => 0,
        };
        Whereabouts { address, pointers: &self.pointers }
    }

    /// Whether the snapshot is true of this push too.
    ///
    /// # Safety
    /// The present stack is the one that the pattern was made from.
    #[inline(always)]
    pub unsafe fn holds(&self, pushed: Pushed, here: Here<'_>) -> bool {
        // SAFETY: the stack is the pattern's.
        self.size == pushed.size && unsafe { self.whereabouts(here).hold(pushed.values, here) }
    }
}

impl Unwound<'_> {
    /// Describes a push that none of this stack's `earlier` patterns fits. `Storage::Static` has a place in `modules`.
    pub fn describe(&mut self, pushed: Pushed, earlier: &[&Pattern]) -> (Pattern, Snapshot) {
        let Pushed { values, size } = pushed;
        // A loop over an array has a new place each time, which would soon use up the patterns.
        let has_room =
            earlier.iter().filter(|it| it.size == size && it.place != Place::Elsewhere).count() < 6;
        let (place, storage) =
            self.place_of(values).filter(|_| has_room).unwrap_or((Place::Elsewhere, Storage::Elsewhere));
        let mut pointers =
            self.pointers_to(values, if place == Place::Elsewhere { LARGEST_OBJECT } else { 0 });
        // Most such words are left over from earlier calls. After two tries, only those that have lasted are kept.
        if let [_, .., last] =
            earlier.iter().filter(|it| (it.size, it.place) == (size, place)).collect::<Vec<_>>()[..]
        {
            pointers.retain(|pointer| last.pointers.contains(pointer));
        }
        pointers.truncate(MOST_POINTERS);

        let is_pointer = |home: Option<u32>| pointers.iter().any(|pointer| Some(pointer.offset) == home);
        let frames = self.frames.iter().map(|frame| {
            let registers = KEPT_REGISTERS.into_iter().chain([STACK_POINTER]).filter_map(|number| {
                let saved = frame.registers[number as usize]
                    .filter(|saved| saved.is_checked || is_pointer(saved.home))?;
                Some((number, saved.value))
            });
            FrameState { end: frame.end, registers: registers.collect() }
        });
        let words = pointers
            .iter()
            .map(|it| (self.here.base() + u64::from(it.offset), values - u64::from(it.distance)));
        let snapshot = Snapshot { values, size, storage, frames: frames.collect(), words: words.collect() };
        (Pattern { size, place, pointers: pointers.into() }, snapshot)
    }

    fn place_of(&mut self, values: u64) -> Option<(Place, Storage)> {
        let top = self.frames.iter().map(|frame| frame.end).max()?;
        if (self.here.base()..top).contains(&values) {
            return Some((Place::Stack(values - self.here.base()), Storage::Stack));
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
        // The last frame's end is not certain to be on the stack.
        for frame in self.frames[..self.frames.len().saturating_sub(1)].iter().take(SEARCHED_FRAMES) {
            words.extend(KEPT_REGISTERS.map(|number| frame.registers[number as usize]).into_iter().flatten());
            let (start, end) =
                (frame.registers[STACK_POINTER as usize].map_or(frame.end, |saved| saved.value), frame.end);
            let low = end.min(start + SEARCHED_BYTES);
            addresses.extend(
                (start..low).step_by(8).chain((low.max(end.saturating_sub(SEARCHED_BYTES))..end).step_by(8)),
            );
        }
        words.extend(addresses.into_iter().filter_map(|address| self.read(address)));
        let pointers = words.into_iter().filter_map(|word| {
            let distance =
                values.checked_sub(word.value).filter(|&distance| distance <= reach && word.value != 0)?;
            Some(Pointer { distance: distance as u32, offset: word.home? })
        });
        pointers.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }
}
