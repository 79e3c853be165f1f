//! The few words of the stack that tell one stack from another.

use super::{Registers, read_word};
use crate::os;

/// An address that is further than this above an anchor is on another stack.
const LARGEST_STACK: u64 = 64 << 20;

/// How far above `anchor` an address lies, if it can be that of a word on the same stack.
pub(super) fn distance_on_stack(anchor: u64, address: u64) -> Option<u64> {
    Some(address.wrapping_sub(anchor))
        .filter(|&distance| distance < LARGEST_STACK && distance.is_multiple_of(8))
}

/// What a word of the stack is, and so what is compared of it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WordKind {
    /// A return address, or the layer's own instruction. It is compared whole.
    Code,
    /// It has to point into the same stack, and becomes the anchor of the checks that follow.
    FramePointer,
    /// The stack pointer that a function saved before it aligned the stack. Its distance from the anchor is compared.
    #[cfg_attr(windows, expect(dead_code, reason = "a frame pointer stands for it there"))]
    SavedStackPointer,
    /// A return address that stands for its library, in whose place another may have been loaded.
    Library { build_id_offset: Option<u16> },
    /// A return address that is in no module. All such code counts as one caller, since the stack ends there.
    GeneratedCode,
}

impl WordKind {
    /// What is compared of `word`.
    ///
    /// # Safety
    /// The word has just been read from the calling thread's stack, and is of this kind.
    pub unsafe fn value(self, word: u64, anchor: u64) -> u64 {
        match self {
            Self::Code => word,
            Self::FramePointer => distance_on_stack(anchor, word).is_some().into(),
            Self::SavedStackPointer => distance_on_stack(anchor, word).unwrap_or(u64::MAX),
            // SAFETY: the word is a return address of this thread.
            Self::Library { build_id_offset } => unsafe { os::fingerprint(word as usize, build_id_offset) },
            Self::GeneratedCode => {
                if os::is_in_module(word as usize) {
                    word
                } else {
                    0
                }
            }
        }
    }
}

/// A word and its value. Once the checks before it have passed, the unwind tables say that its frame is there.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Check {
    /// From the last anchor.
    pub offset: i32,
    pub kind: WordKind,
    pub expected: u64,
}

/// The index of the first check that fails, and the value that it found. It moves `anchor` past those that pass.
///
/// # Safety
/// The checks that come before these have passed, and have left this anchor.
#[inline(always)]
pub(super) unsafe fn first_failure(checks: &[Check], anchor: &mut u64) -> Option<(usize, u64)> {
    for (index, check) in checks.iter().enumerate() {
        // SAFETY: all checks before this one have passed, so the word lies in a live frame.
        let word = unsafe { read_word(anchor.wrapping_add_signed(check.offset.into())) };
        // Most checks are of return addresses. The other kinds expect no value that such a word could have.
        if word == check.expected {
            continue;
        }
        std::hint::cold_path();
        // SAFETY: the same checks show what the word is.
        let found = unsafe { check.kind.value(word, *anchor) };
        if found != check.expected {
            return Some((index, found));
        }
        if check.kind == WordKind::FramePointer {
            *anchor = word;
        }
    }
    None
}

/// All the checks of one stack.
#[derive(Clone, Copy)]
pub struct KnownStack<'a>(pub(super) &'a [Check]);

impl KnownStack<'_> {
    /// It matches every stack.
    pub const ANY: Self = Self(&[]);

    /// Checks whether the present stack matches this one.
    #[inline(always)]
    pub fn matches(self, registers: Registers<'_>) -> bool {
        // SAFETY: no check comes before these, and the first is of the saved registers.
        unsafe { first_failure(self.0, &mut registers.address()) }.is_none()
    }
}
