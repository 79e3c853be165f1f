//! Knows one stack again as quickly as can be, while it stays at the same address.

use super::Here;
use super::checks::{Check, Probe, first_failure};
use once_cell::race::OnceBox;

/// A stack's words are kept for this many addresses. At any other it needs its checks, which are slower.
const MOST_ADDRESSES: usize = 64;
/// How many of those places an address may take.
const SEARCHED_ADDRESSES: usize = 8;
/// This is room for the most frames that a stack keeps, each with a frame pointer.
const MOST_WORDS: usize = 64;

/// A word of the stack. Its value lies above 16 bits for its place, because loads are what a check's time goes to.
#[derive(Clone, Copy)]
struct Word(u64);

impl Word {
    /// A list of words ends with one of these two. No instruction has such an address, so the search stops there with no count.
    const LAST: Self = Self::pack(Here::INSTRUCTION_OFFSET, 1);
    const CHECKS_FOLLOW: Self = Self::pack(Here::INSTRUCTION_OFFSET, 2);

    const fn pack(offset: u32, value: u64) -> Self {
        Self(value << 16 | (offset / 8) as u16 as u64)
    }

    /// `None` if either doesn't fit, or if the value is that of a list's end.
    fn new(offset: u32, value: u64) -> Option<Self> {
        let word = Self::pack(offset, value);
        (word.offset() == offset && word.value() == value && value > Self::CHECKS_FOLLOW.value())
            .then_some(word)
    }

    #[inline(always)]
    fn offset(self) -> u32 {
        u32::from(self.0 as u16) * 8
    }

    #[inline(always)]
    fn value(self) -> u64 {
        self.0 >> 16
    }
}

/// The words that a stack's checks read while it is at one address. There a frame pointer is no special case.
struct Words {
    base: u64,
    words: [Word; MOST_WORDS],
    /// How many checks they stand for: those before the first of a library, or the first that fits no [`Word`].
    check_count: usize,
}

impl Words {
    /// # Safety
    /// The checks hold.
    #[cold]
    unsafe fn read(checks: &[Check], here: Here<'_>) -> Self {
        let plain = checks.iter().take_while(|check| !matches!(check.probe, Probe::Library { .. }));
        // SAFETY: the checks hold, so each of their words lies in a live frame.
        let read = |check: &Check| Word::new(check.offset, unsafe { here.word(check.offset) });
        let found: Vec<Word> = plain.map_while(read).take(MOST_WORDS - 1).collect();
        let mut words = [if found.len() == checks.len() { Word::LAST } else { Word::CHECKS_FOLLOW }; _];
        words[..found.len()].copy_from_slice(&found);
        Self { base: here.base(), words, check_count: found.len() }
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
                    words: &words.words,
                    rest: &checks[words.check_count..],
                    ..LastStack::any(here)
                };
            }
        }
        LastStack { words: &[Word::CHECKS_FOLLOW; _], rest: checks, ..LastStack::any(here) }
    }
}

/// A known stack at the address that it last had.
#[derive(Clone, Copy)]
pub struct LastStack<'a> {
    /// Given the address itself, the compiler would read the stack through this copy, and run out of registers.
    negated_base: u64,
    words: &'a [Word; MOST_WORDS],
    /// The checks that follow those of the words.
    rest: &'a [Check],
}

/// It stands for no stack.
impl Default for LastStack<'_> {
    fn default() -> Self {
        Self { negated_base: 0, words: &[Word::LAST; _], rest: &[] }
    }
}

impl LastStack<'_> {
    /// Stands for any stack at the present address.
    pub fn any(here: Here<'_>) -> Self {
        Self { negated_base: here.base().wrapping_neg(), ..Self::default() }
    }

    #[inline(always)]
    pub fn is_present(&self, here: Here<'_>) -> bool {
        if self.negated_base.wrapping_add(here.base()) != 0 {
            return false;
        }
        // SAFETY: the stack is at the words' address.
        let missing = unsafe { first_missing_value(self.words, here) };
        missing == Word::LAST.value() || {
            std::hint::cold_path();
            // SAFETY: the words stand for all checks before the rest, and have held.
            missing == Word::CHECKS_FOLLOW.value() && unsafe { all_hold(self.rest, here) }
        }
    }
}

/// The value of the first word that the stack doesn't have.
///
/// # Safety
/// They are one stack's words, and the present stack is at their address.
#[inline(always)]
unsafe fn first_missing_value(words: &[Word; MOST_WORDS], here: Here<'_>) -> u64 {
    // The compiler unrolls the inner loop, but not one over all the words.
    for words in words.as_chunks::<16>().0 {
        for word in words {
            // SAFETY: all words before this one have held, so it lies in a live frame.
            if unsafe { here.word(word.offset()) } != word.value() {
                return word.value();
            }
        }
    }
    0
}

/// # Safety
/// The checks that come before these hold.
#[cold]
#[inline(never)]
unsafe fn all_hold(checks: &[Check], here: Here<'_>) -> bool {
    // SAFETY: the earlier checks hold.
    unsafe { first_failure(checks, 0, here) }.is_none()
}
