//! Recognises a stack by a few of its words, with no lock and no system call.

use super::checks::{Check, KnownStack, first_failure};
use super::{Registers, Unwound};
use std::sync::OnceLock;

/// An engine calls one wrapper from dozens of places, and each level that a search goes down is a chain of loads.
const BRANCHES: usize = 16;

struct Node<T> {
    checks: Box<[Check]>,
    /// For each check, the stacks that pass all earlier ones and fail that one.
    others: Box<[Branches<T>]>,
    value: T,
}

type Branches<T> = OnceLock<Box<[Tree<T>; BRANCHES]>>;

/// A value for each known stack. Stacks are only ever added.
pub struct Tree<T>(OnceLock<Box<Node<T>>>);

impl<T> Default for Tree<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

/// Picks a branch by the value that a check found. Each level of the tree uses other bits of its hash.
fn branch(found: u64, level: u32) -> usize {
    found.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(BRANCHES.ilog2() * (level + 1)) as usize % BRANCHES
}

impl<T> Tree<T> {
    /// The value of the present stack, and its checks.
    pub fn get(&self, registers: Registers<'_>) -> Option<(&T, KnownStack<'_>)> {
        let mut node = self.0.get()?;
        let (mut passed, mut level, mut anchor) = (0, 0, registers.address());
        // SAFETY: a node is added below another only if it starts with the same `passed` checks.
        while let Some((index, found)) = unsafe { first_failure(&node.checks[passed..], &mut anchor) } {
            passed += index;
            node = node.others[passed].get()?[branch(found, level)].0.get()?;
            level += 1;
        }
        Some((&node.value, KnownStack(&node.checks)))
    }

    /// The value of the present stack, which is added if it is new.
    pub fn get_or_insert(&self, unwound: &Unwound<'_>, value: impl Fn() -> T) -> Option<&T> {
        let (mut tree, checks) = (self, &unwound.checks);
        let (mut passed, mut anchor) = (0, unwound.registers.address());
        for level in 0.. {
            let node = tree.0.get_or_init(|| {
                let others = checks.iter().map(|_| OnceLock::new()).collect();
                Box::new(Node { checks: checks[..].into(), others, value: value() })
            });
            if node.checks[..] == checks[..] {
                return Some(&node.value);
            }
            // SAFETY: the node starts with the same `passed` checks as the one above it.
            let (index, found) = unsafe { first_failure(&node.checks[passed..], &mut anchor) }?;
            passed += index;
            if checks.get(..passed) != Some(&node.checks[..passed]) {
                break;
            }
            tree = &node.others[passed].get_or_init(Box::default)[branch(found, level)];
        }
        None
    }
}
