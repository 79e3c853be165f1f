//! Knows one stack again as quickly as can be, while it stays at the same address.

use super::checks::{Check, Probe, first_failure};
use super::{Here, PAGE};
use once_cell::race::OnceBox;
use wide::bytemuck::cast;
use wide::i32x4;

/// A stack's words are kept for this many addresses. At any other it is checked word by word.
const MOST_ADDRESSES: usize = 64;
/// How many of those places an address may take.
const SEARCHED_ADDRESSES: usize = 8;

/// Four words of one page, which are compared at once. Where there are fewer, the last is repeated.
struct Group {
    words: [i32x4; 2],
    /// Two to a word, because loads are what a check's time goes to.
    offsets: [u64; 2],
}

impl Group {
    /// # Safety
    /// The first offset lies in a frame of the calling thread, and the others in the same page.
    #[inline(always)]
    unsafe fn read(offsets: [u64; 2], here: Here<'_>) -> [i32x4; 2] {
        // SAFETY: all four lie in a page that has a frame.
        offsets.map(|pair| cast(unsafe { [here.word(pair as u32), here.word((pair >> 32) as u32)] }))
    }

    /// # Safety
    /// The stack is at the group's address, and the first word lies in a frame of the calling thread.
    #[inline(always)]
    unsafe fn holds(&self, here: Here<'_>) -> bool {
        // SAFETY: at that address the other words share the page of the first.
        let [low, high] = unsafe { Self::read(self.offsets, here) };
        (low.simd_eq(self.words[0]) & high.simd_eq(self.words[1])).all()
    }
}

/// The words that a stack's checks read while it is at one address. There a frame pointer is no special case.
struct Words {
    base: u64,
    groups: Box<[Group]>,
    /// How many checks they stand for: those before the first of a library.
    check_count: usize,
}

impl Words {
    /// # Safety
    /// The checks hold.
    #[cold]
    unsafe fn read(checks: &[Check], here: Here<'_>) -> Self {
        let check_count =
            checks.iter().take_while(|check| !matches!(check.probe, Probe::Library { .. })).count();
        let page = |check: &Check| (here.base() + u64::from(check.offset)) / PAGE;
        let pages = checks[..check_count].chunk_by(|one, other| page(one) == page(other));
        let groups = pages.flat_map(|checks| checks.chunks(4)).map(|checks| {
            let offset = |index: usize| u64::from(checks[index.min(checks.len() - 1)].offset);
            let offsets = [offset(0) | offset(1) << 32, offset(2) | offset(3) << 32];
            // SAFETY: the checks hold, so each of their words lies in a live frame.
            Group { words: unsafe { Group::read(offsets, here) }, offsets }
        });
        Self { base: here.base(), groups: groups.collect(), check_count }
    }
}

/// One stack's words at each address that it has had. Each thread that makes the call gives it another.
pub(super) struct Addresses([OnceBox<Words>; MOST_ADDRESSES]);

impl Addresses {
    pub fn new() -> Self {
        Self([const { OnceBox::new() }; _])
    }

    /// The present stack.
    ///
    /// # Safety
    /// The checks hold, and are the same at each call.
    #[inline(always)]
    pub unsafe fn present<'a>(&'a self, checks: &'a [Check], here: Here<'_>) -> LastStack<'a> {
        let base = here.base();
        let first = (base.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - MOST_ADDRESSES.ilog2())) as usize;
        for place in first..first + SEARCHED_ADDRESSES {
            // SAFETY: the checks hold.
            let read = || Box::new(unsafe { Words::read(checks, here) });
            let words = self.0[place % MOST_ADDRESSES].get_or_init(read);
            if words.base == base {
                return LastStack { base, groups: &words.groups, rest: &checks[words.check_count..] };
            }
        }
        LastStack { base, groups: &[], rest: checks }
    }
}

/// A known stack at the address that it last had. The default is no stack.
#[derive(Clone, Copy, Default)]
pub struct LastStack<'a> {
    base: u64,
    groups: &'a [Group],
    /// The checks that follow those of the groups.
    rest: &'a [Check],
}

impl LastStack<'_> {
    /// Stands for any stack at the present address.
    pub fn any(here: Here<'_>) -> Self {
        Self { base: here.base(), ..Self::default() }
    }

    #[inline(always)]
    pub fn is_present(&self, here: Here<'_>) -> bool {
        if self.base != here.base() {
            return false;
        }
        for group in self.groups {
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
