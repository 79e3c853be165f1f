//! Notices calls to commands that replay can't repeat, even those newer than this layer, and passes them on.
//!
//! Their types aren't known, so each gets a relay that takes more arguments than any Vulkan command has. In
//! the C calling conventions of Linux the caller owns the arguments, and extra ones are harmless.

use super::{State, lock};
use crate::device::Device;
use crate::guard::guarded;
use crate::raw;
use pcreplay_calls::Function;
use std::collections::HashMap;
use std::mem::transmute;
use std::sync::Mutex;

/// A device's name and function below for each relay that it has handed out.
#[derive(Default)]
pub struct Below(Mutex<HashMap<usize, (String, Function)>>);

/// The name that each relay stands for, on every device.
static NAMES: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// A relay to `below` that names the command when it is called.
pub fn find(state: &State, name: &str, below: Function) -> Option<Function> {
    let index = {
        let mut names = lock(&NAMES);
        names.iter().position(|known| known == name).unwrap_or_else(|| {
            names.push(name.to_owned());
            names.len() - 1
        })
    };
    let relay = *RELAYS.as_flattened().get(index)?;
    lock(&state.unsupported.0).insert(index, (name.to_owned(), below));
    // SAFETY: the caller casts it to the command's type; see the module's comment.
    Some(unsafe { transmute::<Relay, Function>(relay) })
}

/// # Safety
/// `first` is a live device, queue or command buffer.
#[inline(never)]
unsafe fn notice(index: usize, first: usize) -> Option<Relay> {
    // SAFETY: by this function's contract.
    let device = unsafe { Device::of(raw::Plain(first as u64)) }?;
    let state = device.full.as_deref()?;
    let (name, below) = lock(&state.unsupported.0).get(&index)?.clone();
    guarded(|| state.unreplayable(&name));
    // SAFETY: see the module's comment.
    Some(unsafe { transmute::<Function, Relay>(below) })
}

macro_rules! relays {
    ($($word:ident)*; $($float:ident)*; $($row:literal)*) => {
        type Relay = unsafe extern "system" fn(first: usize, $($word: usize,)* $($float: f64),*) -> u64;

        #[allow(clippy::too_many_arguments)]
        unsafe extern "system" fn relay<const ROW: usize, const COLUMN: usize>(
            first: usize, $($word: usize,)* $($float: f64),*
        ) -> u64 {
            // SAFETY: the loader has just dispatched on `first`, and the arguments go on unchanged.
            unsafe { notice(ROW * 8 + COLUMN, first).map_or(0, |below| below(first, $($word,)* $($float),*)) }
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
