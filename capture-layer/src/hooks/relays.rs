//! Reports calls to commands that replay can't repeat, even those newer than this layer, and passes them on.
//!
//! Their types aren't known, so each gets a relay that takes more arguments than any Vulkan command has. In
//! the C calling conventions of Linux the caller owns the arguments, and extra ones are harmless.

use crate::guard::{guarded, lock};
use crate::state::{DEVICES, Full};
use pcreplay_calls::Function;
use std::mem::transmute;
use std::sync::Mutex;

/// The command that each relay stands for, on every device.
static NAMES: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// A relay to `next` that reports the command when it is called.
pub fn find(full: &Full, name: &str, next: Function) -> Option<Function> {
    let mut names = lock(&NAMES);
    let index = names.iter().position(|known| known == name).unwrap_or_else(|| {
        names.push(name.to_owned());
        names.len() - 1
    });
    let relay = *RELAYS.as_flattened().get(index)?;
    full.tables().relayed.insert(index, next);
    // SAFETY: the program casts it to the command's type, and a relay can be called as any command.
    Some(unsafe { transmute::<Relay, Function>(relay) })
}

/// Reports the relay's command, and returns the function that the relay leads to.
///
/// # Safety
/// `handle` is a live device, queue or command buffer.
#[inline(never)]
unsafe fn report(index: usize, handle: usize) -> Option<Relay> {
    // SAFETY: all three kinds of handle are dispatchable.
    let device = unsafe { DEVICES.get(handle as u64) }?;
    let full = device.full.as_deref()?;
    let (name, next) = (lock(&NAMES).get(index)?.clone(), *full.tables().relayed.get(&index)?);
    guarded(|| full.unreplayable(&name));
    // SAFETY: any command can be called with a relay's arguments, and ignores those past its own.
    Some(unsafe { transmute::<Function, Relay>(next) })
}

macro_rules! relays {
    ($($word:ident)*; $($float:ident)*; $($row:literal)*) => {
        type Relay = unsafe extern "system" fn(first: usize, $($word: usize,)* $($float: f64),*) -> u64;

        #[allow(clippy::too_many_arguments)]
        unsafe extern "system" fn relay<const ROW: usize, const COLUMN: usize>(
            first: usize, $($word: usize,)* $($float: f64),*
        ) -> u64 {
            // SAFETY: the loader has just dispatched on `first`, and the arguments go on unchanged.
            unsafe { report(ROW * 8 + COLUMN, first).map_or(0, |next| next(first, $($word,)* $($float),*)) }
        }

        static RELAYS: &[[Relay; 8]] = &[$([
            relay::<$row, 0>, relay::<$row, 1>, relay::<$row, 2>, relay::<$row, 3>,
            relay::<$row, 4>, relay::<$row, 5>, relay::<$row, 6>, relay::<$row, 7>,
        ]),*];
    };
}

relays!(
    a b c d e f g h i j k l m n o;
    w x y z;
    0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31
);
