//! Knows a stack again by a few of its words, with no lock and no system call.

use super::checks::{Check, first_failure};
use super::last::{Addresses, LastStack};
use super::{Here, Unwound};
use std::sync::OnceLock;

/// An engine calls one wrapper from dozens of places, and each level that a search goes down is a chain of loads.
const BRANCHES: usize = 16;

struct Path<T> {
    checks: Box<[Check]>,
    /// For each check, the stacks that pass all earlier ones and fail that one.
    others: Box<[Branches<T>]>,
    addresses: Addresses,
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
    found.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(BRANCHES.ilog2() * (level + 1)) as usize % BRANCHES
}

impl<T> Tree<T> {
    /// The value of the present stack, and the stack itself.
    #[inline(always)]
    pub fn get(&self, here: Here<'_>) -> Option<(&T, LastStack<'_>)> {
        let mut path = self.0.get()?;
        let (mut start, mut level) = (0, 0);
        // SAFETY: a path is added below another only if it has the same checks before `start`.
        while let Some((index, found)) = unsafe { first_failure(&path.checks, start, here) } {
            path = path.others.get(index)?.get()?[branch(found, level)].0.get()?;
            (start, level) = (index, level + 1);
        }
        // SAFETY: no check of the path has failed.
        Some((&path.value, unsafe { path.addresses.present(&path.checks, here) }))
    }

    /// The value of the present stack, which is added if it is new.
    pub fn get_or_insert(&self, unwound: &Unwound<'_>, value: impl FnOnce() -> T) -> Option<&T> {
        let (here, checks) = (unwound.here, &unwound.checks);
        let (mut tree, mut start, mut level, mut value) = (self, 0, 0, Some(value()));
        loop {
            let path = tree.0.get_or_init(|| {
                Box::new(Path {
                    checks: checks[..].into(),
                    others: checks.iter().map(|_| OnceLock::new()).collect(),
                    addresses: Addresses::new(),
                    value: value.take().expect("the search ends at the path that it adds"),
                })
            });
            // SAFETY: the checks before `start` held in the path above, and this one has the same.
            let failure = value.as_ref().and_then(|_| unsafe { first_failure(&path.checks, start, here) });
            let Some((index, found)) = failure else { return Some(&path.value) };
            if checks.get(..index) != path.checks.get(..index) {
                return None;
            }
            tree = &path.others[index].get_or_init(Box::default)[branch(found, level)];
            (start, level) = (index, level + 1);
        }
    }
}
