//! Knows one stack again as quickly as can be, while it stays at the same address.

use super::checks::{Check, Probe, first_failure};
use super::{Here, PAGE};
use wide::bytemuck::cast;
use wide::i32x4;

/// Enough for the most frames that are kept, unless they have frame pointers.
const MOST_GROUPS: usize = 8;

/// Four words of one page, which are compared at once. Where there are fewer, the last is repeated.
#[derive(Clone, Copy, Default)]
struct Group {
    words: [i32x4; 2],
    /// Two to a word, because loads are what a check's time goes to.
    offsets: [u64; 2],
}

impl Group {
    /// # Safety
    /// The first word lies in a frame of the calling thread.
    #[inline(always)]
    unsafe fn read(&self, here: Here<'_>) -> [i32x4; 2] {
        // SAFETY: all four lie in the page of the first.
        self.offsets.map(|pair| cast(unsafe { [here.word(pair as u32), here.word((pair >> 32) as u32)] }))
    }

    /// # Safety
    /// The same as for [`read`](Self::read).
    #[inline(always)]
    unsafe fn holds(&self, here: Here<'_>) -> bool {
        // SAFETY: the caller has made sure of the first word.
        let [low, high] = unsafe { self.read(here) };
        (low.simd_eq(self.words[0]) & high.simd_eq(self.words[1])).all()
    }
}

/// A copy of the words that a stack's checks read, so that a frame pointer is no special case. The default is no stack.
#[derive(Default)]
pub struct LastStack {
    base: u64,
    group_count: usize,
    /// The checks that follow the groups: those that had no room, or those from the first of a library on.
    rest: &'static [Check],
    groups: [Group; MOST_GROUPS],
}

impl LastStack {
    /// Takes the present stack.
    ///
    /// # Safety
    /// The checks hold.
    pub unsafe fn set(&mut self, checks: &'static [Check], here: Here<'_>) {
        let page = |check: &Check| (here.base() + u64::from(check.offset)) / PAGE;
        (self.base, self.group_count, self.rest) = (here.base(), 0, checks);
        for group in &mut self.groups {
            let rest = self.rest;
            let belongs = |check: &&Check| {
                !matches!(check.probe, Probe::Library { .. }) && page(check) == page(&rest[0])
            };
            let Some(last) = rest.iter().take(4).take_while(belongs).count().checked_sub(1) else { break };
            let offset = |index: usize| u64::from(rest[index.min(last)].offset);
            group.offsets = [offset(0) | offset(1) << 32, offset(2) | offset(3) << 32];
            // SAFETY: the checks hold, so each of their words lies in a live frame.
            group.words = unsafe { group.read(here) };
            (self.group_count, self.rest) = (self.group_count + 1, &rest[last + 1..]);
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.base = 0;
    }

    #[inline(always)]
    pub fn is_present(&self, here: Here<'_>) -> bool {
        if self.base != here.base() {
            return false;
        }
        // The compiler unrolls a loop of a fixed length.
        for (index, group) in self.groups.iter().enumerate() {
            if index == self.group_count {
                break;
            }
            // SAFETY: all checks before the group's first have held.
            if !unsafe { group.holds(here) } {
                return false;
            }
        }
        // SAFETY: the groups stand for all checks before the rest.
        self.rest.is_empty() || unsafe { all_hold(self.rest, here) }
    }
}

/// # Safety
/// The checks that come before these hold.
#[cold]
#[inline(never)]
unsafe fn all_hold(checks: &[Check], here: Here<'_>) -> bool {
    // SAFETY: the earlier checks hold.
    unsafe { first_failure(checks, 0, here) }.is_none()
}
