//! The few words of the stack that tell one stack from another.

use super::Here;
use crate::linux;

/// What a word of the stack is taken for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Probe {
    ReturnAddress,
    /// It points into the stack, and counts by its distance from the stack pointer.
    FramePointer,
    /// A return address that stands for its library, in whose place another may have been loaded.
    Library {
        build_id_offset: u16,
    },
}

/// A word and what it gave. Once a check and all before it hold, the frame that the next one reads is known to be there.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Check {
    /// From the stack pointer.
    pub offset: u32,
    pub probe: Probe,
    pub expected: u64,
}

/// What a frame pointer gives. The top bit keeps it apart from any address, so a check needn't ask what kind it is.
#[inline(always)]
pub(super) fn marked_distance(word: u64, here: Here<'_>) -> u64 {
    word.wrapping_sub(here.stack_pointer) ^ (1 << 63)
}

impl Probe {
    /// # Safety
    /// `word` has just been read from the calling thread's stack, and is what the probe takes it for.
    #[inline(always)]
    pub unsafe fn value(self, word: u64, here: Here<'_>) -> u64 {
        match self {
            Self::ReturnAddress => word,
            Self::FramePointer => marked_distance(word, here),
            // SAFETY: the word is a return address of this thread.
            Self::Library { build_id_offset } => unsafe {
                linux::fingerprint(word as usize, build_id_offset.into())
            },
        }
    }
}

/// Checks come in fours, which spares most of the work of a loop. The last check is repeated to fill its group.
pub(super) struct Group {
    expected: [u64; 4],
    /// Two to a word, because loads are what a check's time goes to.
    offsets: [u64; 2],
    probes: [Probe; 4],
}

impl Group {
    pub fn new(checks: &[Check]) -> Self {
        let four: [Check; 4] = std::array::from_fn(|index| checks[index.min(checks.len() - 1)]);
        let pair = |first: usize| u64::from(four[first].offset) | u64::from(four[first + 1].offset) << 32;
        Self {
            expected: four.map(|check| check.expected),
            offsets: [pair(0), pair(2)],
            probes: four.map(|check| check.probe),
        }
    }

    #[inline(always)]
    fn offset(&self, index: usize) -> u32 {
        (self.offsets[index / 2] >> (index % 2 * 32)) as u32
    }

    pub fn check(&self, index: usize) -> Check {
        Check { offset: self.offset(index), probe: self.probes[index], expected: self.expected[index] }
    }

    /// What a check gives, if that is not what it expects.
    ///
    /// # Safety
    /// The checks before it hold, and `here` is at the instruction that they were made from.
    #[inline(always)]
    unsafe fn failure(&self, index: usize, here: Here<'_>) -> Option<u64> {
        // SAFETY: the earlier checks show that the frame which holds the word is live, and what the word is.
        let word = unsafe { here.word(self.offset(index)) };
        // Most checks are of return addresses. No other word equals what its check expects.
        if word == self.expected[index] {
            return None;
        }
        std::hint::cold_path();
        // SAFETY: it is a reference. A plain read would make the common path keep the value in a register.
        let expected = unsafe { std::ptr::read_volatile(&self.expected[index]) };
        // A program that is built with frame pointers has one of these in each frame.
        if marked_distance(word, here) == expected {
            return None;
        }
        // SAFETY: as above.
        Some(unsafe { self.probes[index].value(word, here) }).filter(|&found| found != expected)
    }
}

/// All the checks of one known stack. The default is that of no stack.
#[derive(Clone, Copy, Default)]
pub struct Checks<'a> {
    pub(super) instruction: u64,
    pub(super) groups: &'a [Group],
}

impl Checks<'_> {
    /// Whether it is the present stack.
    #[inline(always)]
    pub fn hold(self, here: Here<'_>) -> bool {
        if self.instruction != here.instruction() {
            return false;
        }
        for group in self.groups {
            for index in 0..4 {
                // SAFETY: the instruction is the same, and all checks before this one have held.
                if unsafe { group.failure(index, here) }.is_some() {
                    return false;
                }
            }
        }
        true
    }
}

/// The first check from `index` on that fails, and what it gave.
///
/// # Safety
/// The checks before `index` hold, and `here` is at the instruction that they were made from.
#[inline(always)]
pub(super) unsafe fn first_failure(
    groups: &[Group],
    mut index: usize,
    here: Here<'_>,
) -> Option<(usize, u64)> {
    while let Some(group) = groups.get(index / 4) {
        // SAFETY: all checks before this one have held.
        if let Some(found) = unsafe { group.failure(index % 4, here) } {
            return Some((index, found));
        }
        index += 1;
    }
    None
}
