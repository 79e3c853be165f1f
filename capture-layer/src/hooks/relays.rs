//! Reports calls to commands that replay can't repeat, even those newer than this layer, and passes them on.
//!
//! Their types aren't known, so each gets a *relay*: a few instructions that leave all arguments as they are.

use crate::arch::{self, RelayTarget};
use crate::guard::lock;
use crate::stack;
use crate::state::{DEVICES, Full};
use pcreplay_calls::Function;
use std::sync::Mutex;

/// The command that each relay stands for, on every device.
static NAMES: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// A relay to `next` that reports the command when it is called. Where none is to be had, it is reported at once.
pub fn find(full: &Full, name: &str, next: Function) -> Option<Function> {
    let mut names = lock(&NAMES);
    let index = names.iter().position(|known| known == name).unwrap_or_else(|| {
        names.push(name.to_owned());
        names.len() - 1
    });
    let relay = arch::relay::<Reporter>(index);
    match relay {
        Some(_) => drop(full.tables().relayed.insert(index, next)),
        None => full.unreplayable(name),
    }
    relay
}

struct Reporter;

impl RelayTarget for Reporter {
    unsafe extern "C" fn target(handle: usize, index: usize) -> Function {
        extern "system" fn do_nothing() {}
        let report = |_: stack::Registers<'_>| {
            // SAFETY: the loader has just dispatched on the handle.
            let device = unsafe { DEVICES.get(handle as u64) }?;
            let (full, name) = (device.full.as_deref()?, lock(&NAMES).get(index)?.clone());
            full.unreplayable(&name);
            full.tables().relayed.get(&index).copied()
        };
        stack::own::run(report).flatten().unwrap_or(do_nothing)
    }
}
