//! Knows a stack again by a few of its words, with no lock and no system call.

use super::{Here, Unwound};
use crate::linux;
use std::sync::OnceLock;

/// Something to read of the present stack.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Probe {
    /// The word at this distance from the stack pointer: a return address.
    Code(u32),
    /// The same for a word that points into the stack, which counts by its own distance from the stack pointer.
    FramePointer(u32),
    /// The library that holds the return address at this distance. Another may have been loaded in its place.
    Library { code: u32, build_id_offset: u16 },
}

/// A probe and what it gave. Once a check and all before it hold, the frame that the next one reads is known to be there.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Check {
    pub probe: Probe,
    pub expected: u64,
}

impl Probe {
    /// # Safety
    /// All of the checks that the unwinder listed before this probe hold.
    #[inline(always)]
    pub unsafe fn read(self, here: &Here) -> u64 {
        // SAFETY: the earlier checks show that the frame which holds the word is live.
        unsafe {
            match self {
                Self::Code(offset) => here.word(offset),
                Self::FramePointer(offset) => here.word(offset).wrapping_sub(here.stack_pointer),
                Self::Library { code, build_id_offset } => {
                    linux::fingerprint(here.word(code) as usize, build_id_offset.into())
                }
            }
        }
    }
}

const BRANCHES: usize = 4;

struct Step<T> {
    check: Check,
    /// The stacks that pass all earlier checks and fail this one.
    others: OnceLock<Box<[Tree<T>; BRANCHES]>>,
}

struct Path<T> {
    /// Where the unwinder started.
    instruction: u64,
    steps: Box<[Step<T>]>,
    value: T,
}

/// A value for each known stack. Stacks are only ever added.
pub struct Tree<T>(OnceLock<Path<T>>);

impl<T> Default for Tree<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

/// Picks a branch by what a probe gave. Each level of the tree uses other bits of it.
#[inline(always)]
fn branch(found: u64, level: u32) -> usize {
    found.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(2 * level + 2) as usize % BRANCHES
}

impl<T> Path<T> {
    /// The first check from `start` on that fails, and what its probe gave.
    ///
    /// # Safety
    /// The checks before `start` hold, and `here` is at this path's instruction.
    #[inline(always)]
    unsafe fn first_failure(&self, start: usize, here: &Here) -> Option<(usize, u64)> {
        self.steps.iter().enumerate().skip(start).find_map(|(index, step)| {
            // SAFETY: the search ends at the first check that fails.
            let found = unsafe { step.check.probe.read(here) };
            (found != step.check.expected).then_some((index, found))
        })
    }
}

impl<T> Tree<T> {
    /// The value of the present stack.
    #[inline(always)]
    pub fn get(&self, here: &Here) -> Option<&T> {
        let mut path = self.0.get().filter(|path| path.instruction == here.instruction)?;
        let (mut start, mut level) = (0, 0);
        // SAFETY: a path is added below another only if it has the same instruction, and the same checks before `start`.
        while let Some((index, found)) = unsafe { path.first_failure(start, here) } {
            path = path.steps[index].others.get()?[branch(found, level)].0.get()?;
            (start, level) = (index, level + 1);
        }
        Some(&path.value)
    }

    /// The same, after adding the present stack if it is new.
    pub fn get_or_insert(&self, unwound: &Unwound<'_>, value: impl FnOnce() -> T) -> Option<&T> {
        let Unwound { here, checks, .. } = unwound;
        let (mut tree, mut start, mut level, mut value) = (self, 0, 0, Some(value()));
        loop {
            let path = tree.0.get_or_init(|| Path {
                instruction: here.instruction,
                steps: checks.iter().map(|&check| Step { check, others: OnceLock::new() }).collect(),
                value: value.take().expect("the search ends at the path that it adds"),
            });
            if value.is_none() || path.instruction != here.instruction {
                return value.is_none().then_some(&path.value);
            }
            // SAFETY: the checks before `start` held in the path above, and this one has the same.
            let Some((index, found)) = (unsafe { path.first_failure(start, here) }) else {
                return Some(&path.value);
            };
            if !path.steps[..index].iter().map(|step| &step.check).eq(checks.get(..index)?) {
                return None;
            }
            tree = &path.steps[index].others.get_or_init(Box::default)[branch(found, level)];
            (start, level) = (index, level + 1);
        }
    }
}
