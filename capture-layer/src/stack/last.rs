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
        unsafe { [Self::read_pair(offsets[0], here), Self::read_pair(offsets[1], here)] }
    }

    /// # Safety
    /// Both words lie in a page that has a frame of the calling thread.
    #[inline(always)]
    unsafe fn read_pair(offsets: u64, here: Here<'_>) -> i32x4 {
        // SAFETY: the caller has made sure of the page.
        cast(unsafe { [here.word(offsets as u32), here.word((offsets >> 32) as u32)] })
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
                return LastStack {
                    groups: &words.groups,
                    rest: &checks[words.check_count..],
                    ..LastStack::any(here)
                };
            }
        }
        LastStack { rest: checks, ..LastStack::any(here) }
    }
}

/// A known stack at the address that it last had. The default is no stack.
#[derive(Clone, Copy, Default)]
pub struct LastStack<'a> {
    /// Given the address itself, the compiler would read the stack through this copy, and run out of registers.
    negated_base: u64,
    groups: &'a [Group],
    /// The checks that follow those of the groups.
    rest: &'a [Check],
}

impl LastStack<'_> {
    /// Stands for any stack at the present address.
    pub fn any(here: Here<'_>) -> Self {
        Self { negated_base: here.base().wrapping_neg(), ..Self::default() }
    }

    #[inline(always)]
    pub fn is_present(&self, here: Here<'_>) -> bool {
        self.negated_base.wrapping_add(here.base()) == 0
            // SAFETY: the stack is at the groups' address.
            && unsafe { groups_hold(self.groups, here) }
            // SAFETY: the groups stand for all checks before the rest.
            && (self.rest.is_empty() || unsafe { all_hold(self.rest, here) })
    }
}

/// # Safety
/// They are all of one stack's groups, and the present stack is at their address.
#[inline(always)]
unsafe fn groups_hold(groups: &[Group], here: Here<'_>) -> bool {
    // Most stacks have no more than eight groups. A loop over those would need registers that the call's arguments are in.
    macro_rules! unrolled {
        ($($index:literal)*) => {$(
            let Some(group) = groups.get($index) else { return true };
            // SAFETY: all checks before the group's first have held.
            if !unsafe { group.holds(here) } {
                return false;
            }
        )*};
    }
    unrolled!(0 1 2 3 4 5 6 7);
    for group in &groups[8..] {
        // SAFETY: as above.
        if !unsafe { group.holds(here) } {
            return false;
        }
    }
    true
}

/// # Safety
/// The checks that come before these hold.
#[cold]
#[inline(never)]
unsafe fn all_hold(checks: &[Check], here: Here<'_>) -> bool {
    // SAFETY: the earlier checks hold.
    unsafe { first_failure(checks, 0, here) }.is_none()
}
