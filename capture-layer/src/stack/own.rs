//! Runs the layer's slower work on a stack of its own, because the program's may be a fiber of a few kilobytes.

use super::Registers;
use crate::guard::guarded;
use crate::os;
use corosensei::stack::DefaultStack;
use std::cell::Cell;
use std::sync::Mutex;

/// Only the pages that are touched take memory. The work may call the driver, and through it the program's callbacks.
const STACK_BYTES: usize = 1 << 20;

static SPARE_STACKS: Mutex<Vec<DefaultStack>> = Mutex::new(Vec::new());

thread_local! {
    /// While the thread is on one of the layer's stacks, the registers with which it left the program's.
    static PROGRAM_REGISTERS: Cell<Option<Registers<'static>>> = const { Cell::new(None) };
}

/// Runs `work` on one of the layer's stacks, and gives it the registers on the program's. `None` if it panics.
///
/// All that can make a system call or take a shared lock belongs in here, where the thread is not cancelled. Signals wait
/// too, since the handlers of Wine and of garbage collectors go by the stack pointer.
pub fn run<T>(work: impl FnOnce(Registers<'_>) -> T) -> Option<T> {
    let (mut work, mut result) = (Some(work), None);
    switch(&mut |registers| result = work.take().and_then(|work| guarded(|| work(registers))));
    result
}

#[inline(never)]
fn switch(work: &mut dyn FnMut(Registers<'_>)) {
    if let Some(registers) = PROGRAM_REGISTERS.get() {
        return work(registers);
    }
    Registers::with(|registers| {
        let mut work_with_registers = || {
            // SAFETY: the variable is cleared before the registers' frame ends, and lends them only to calls within `work`.
            PROGRAM_REGISTERS
                .set(Some(unsafe { std::mem::transmute::<Registers<'_>, Registers<'static>>(registers) }));
            work(registers);
            PROGRAM_REGISTERS.set(None);
        };
        os::without_cancellation(|| {
            os::without_signals(|| os::without_checker_reports(|| on_spare_stack(&mut work_with_registers)))
        });
    });
}

/// It never waits for the list's lock, which in a forked child may belong to a thread that no longer exists.
fn on_spare_stack(work: &mut dyn FnMut()) {
    let spare = SPARE_STACKS.try_lock().ok().and_then(|mut stacks| stacks.pop());
    let Some(mut stack) = spare.or_else(|| DefaultStack::new(STACK_BYTES).ok()) else { return work() };
    corosensei::on_stack(&mut stack, work);
    if let Ok(mut stacks) = SPARE_STACKS.try_lock() {
        stacks.push(stack);
    }
}
