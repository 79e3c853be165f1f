//! Knows a stack again by a few of its words, with no lock and no system call.

use super::{Here, Unwound};
use crate::linux;
use std::sync::OnceLock;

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

impl Check {
    /// What it gives, if that is not what it expects.
    ///
    /// # Safety
    /// The checks before it hold, and `here` is at the instruction that they were made from.
    #[inline(always)]
    unsafe fn failure(&self, here: Here<'_>) -> Option<u64> {
        // SAFETY: the earlier checks show that the frame which holds the word is live, and what the word is.
        let word = unsafe { here.word(self.offset) };
        // Most checks are of return addresses. No other word equals what its check expects.
        if word == self.expected {
            return None;
        }
        std::hint::cold_path();
        // Otherwise the common path would load what it expects into a register, only to keep it for here.
        let Self { probe, expected, .. } = *std::hint::black_box(self);
        if probe == Probe::FramePointer && word.wrapping_sub(here.stack_pointer) == expected {
            return None;
        }
        // SAFETY: as above.
        Some(unsafe { probe.value(word, here) }).filter(|&found| found != expected)
    }
}

impl Probe {
    /// # Safety
    /// `word` has just been read from the calling thread's stack, and is what the probe takes it for.
    #[inline(always)]
    pub unsafe fn value(self, word: u64, here: Here<'_>) -> u64 {
        match self {
            Self::ReturnAddress => word,
            Self::FramePointer => word.wrapping_sub(here.stack_pointer),
            // SAFETY: the word is a return address of this thread.
            Self::Library { build_id_offset } => unsafe {
                linux::fingerprint(word as usize, build_id_offset.into())
            },
        }
    }
}

/// Checks come in fours, which spares most of the work of a loop. The last check is repeated to fill its group.
type Group = [Check; 4];

fn groups(checks: &[Check]) -> Box<[Group]> {
    checks.chunks(4).map(|group| std::array::from_fn(|index| group[index.min(group.len() - 1)])).collect()
}

const BRANCHES: usize = 4;

struct Path<T> {
    /// Where the unwinder started, and the stacks that start at another instruction.
    instruction: u64,
    elsewhere: OnceLock<Box<Tree<T>>>,
    checks: Box<[Group]>,
    /// For each check, the stacks that pass all earlier ones and fail that one.
    others: Box<[Branches<T>]>,
    value: T,
}

type Branches<T> = OnceLock<Box<[Tree<T>; BRANCHES]>>;

/// A value for each known stack. Stacks are only ever added.
pub struct Tree<T>(OnceLock<Box<Path<T>>>);

impl<T> Default for Tree<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

/// Picks a branch by what a check gave. Each level of the tree uses other bits of it.
#[inline(always)]
fn branch(found: u64, level: u32) -> usize {
    found.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(2 * level + 2) as usize % BRANCHES
}

/// All the checks of one known stack. The default is that of no stack.
#[derive(Clone, Copy, Default)]
pub struct Checks<'a> {
    instruction: u64,
    checks: &'a [Group],
}

impl Checks<'_> {
    /// Whether it is the present stack.
    #[inline(always)]
    pub fn hold(self, here: Here<'_>) -> bool {
        if self.instruction != here.instruction() {
            return false;
        }
        for group in self.checks {
            for check in group {
                // SAFETY: the instruction is the same, and all checks before this one have held.
                if unsafe { check.failure(here) }.is_some() {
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
unsafe fn first_failure(groups: &[Group], mut index: usize, here: Here<'_>) -> Option<(usize, u64)> {
    while let Some(check) = groups.as_flattened().get(index) {
        // SAFETY: all checks before this one have held.
        if let Some(found) = unsafe { check.failure(here) } {
            return Some((index, found));
        }
        index += 1;
    }
    None
}

impl<T> Tree<T> {
    /// The value of the present stack, and its checks.
    pub fn get(&self, here: Here<'_>) -> Option<(&T, Checks<'_>)> {
        let mut path = self.0.get()?;
        while path.instruction != here.instruction() {
            path = path.elsewhere.get()?.0.get()?;
        }
        let (mut start, mut level) = (0, 0);
        // SAFETY: a path is added below another only if it has the same instruction, and the same checks before `start`.
        while let Some((index, found)) = unsafe { first_failure(&path.checks, start, here) } {
            path = path.others.get(index)?.get()?[branch(found, level)].0.get()?;
            (start, level) = (index, level + 1);
        }
        Some((&path.value, Checks { instruction: path.instruction, checks: &path.checks }))
    }

    /// The value of the present stack, which is added if it is new.
    pub fn get_or_insert(&self, unwound: &Unwound<'_>, value: impl FnOnce() -> T) -> Option<&T> {
        let (here, checks) = (unwound.here, &unwound.checks);
        let (mut tree, mut start, mut level, mut value) = (self, 0, 0, Some(value()));
        loop {
            let path = tree.0.get_or_init(|| {
                Box::new(Path {
                    instruction: here.instruction(),
                    elsewhere: OnceLock::new(),
                    checks: groups(checks),
                    others: checks.iter().map(|_| OnceLock::new()).collect(),
                    value: value.take().expect("the search ends at the path that it adds"),
                })
            });
            if path.instruction != here.instruction() {
                tree = path.elsewhere.get_or_init(Box::default);
                continue;
            }
            // SAFETY: the checks before `start` held in the path above, and this one has the same.
            let failure = value.as_ref().and_then(|_| unsafe { first_failure(&path.checks, start, here) });
            let Some((index, found)) = failure else { return Some(&path.value) };
            if checks.get(..index)? != &path.checks.as_flattened()[..index] {
                return None;
            }
            tree = &path.others[index].get_or_init(Box::default)[branch(found, level)];
            (start, level) = (index, level + 1);
        }
    }
}
