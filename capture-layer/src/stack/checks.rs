//! The few words of the stack that tell one stack from another.

use super::Here;
use crate::linux;

/// What a word of the stack is taken for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Probe {
    /// A return address, or the layer's own instruction.
    Code,
    /// It points into the stack, and counts by its offset there.
    FramePointer,
    /// A return address that stands for its library, in whose place another may have been loaded.
    Library { build_id_offset: u16 },
}

/// A word and what it gave. Once a check and all before it hold, the frame that the next one reads is known to be there.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Check {
    pub offset: u32,
    pub probe: Probe,
    pub expected: u64,
}

/// What a frame pointer gives. The top bit keeps it apart from any address, so a check needn't ask what kind it is.
#[inline(always)]
pub(super) fn marked_offset(word: u64, here: Here<'_>) -> u64 {
    word.wrapping_sub(here.base()) ^ (1 << 63)
}

impl Probe {
    /// # Safety
    /// `word` has just been read from the calling thread's stack, and is what the probe takes it for.
    #[inline(always)]
    pub unsafe fn value(self, word: u64, here: Here<'_>) -> u64 {
        match self {
            Self::Code => word,
            Self::FramePointer => marked_offset(word, here),
            // SAFETY: the word is a return address of this thread.
            Self::Library { build_id_offset } => unsafe {
                linux::fingerprint(word as usize, build_id_offset.into())
            },
        }
    }
}

impl Check {
    /// Every stack's first check. It is of a word that is always there, and it tells the layer's own frame.
    pub fn first(instruction: u64) -> Self {
        Self { offset: Here::INSTRUCTION_OFFSET, probe: Probe::Code, expected: instruction }
    }

    /// What it gives, if that is not what it expects.
    ///
    /// # Safety
    /// The checks before it hold.
    #[inline(always)]
    unsafe fn failure(&self, here: Here<'_>) -> Option<u64> {
        // SAFETY: the earlier checks show that the frame which holds the word is live, and what the word is.
        let word = unsafe { here.word(self.offset) };
        // Most checks are of return addresses. No other word equals what its check expects.
        if word == self.expected {
            return None;
        }
        std::hint::cold_path();
        // SAFETY: it is a reference. A plain read would make the common path keep the value in a register.
        let expected = unsafe { std::ptr::read_volatile(&self.expected) };
        // A program that is built with frame pointers has one of these in each frame.
        if marked_offset(word, here) == expected {
            return None;
        }
        // SAFETY: as above.
        Some(unsafe { self.probe.value(word, here) }).filter(|&found| found != expected)
    }
}

/// The first check from `start` on that fails, and what it gave.
///
/// # Safety
/// The checks before `start` hold.
#[inline(always)]
pub(super) unsafe fn first_failure(checks: &[Check], start: usize, here: Here<'_>) -> Option<(usize, u64)> {
    let mut rest = (start..).zip(checks.get(start..)?);
    // SAFETY: all checks before this one have held.
    rest.find_map(|(index, check)| Some((index, unsafe { check.failure(here) }?)))
}
