//! Makes a Vulkan function of each row of the generated table. A hook runs the row's steps around the next layer's
//! function, and no panic leaves it.

#[rustfmt::skip]
mod generated;
pub mod relays;

pub use generated::TABLE;

use crate::full::{self, FullDevice};
use crate::guard::guarded;
use crate::state::{CommandBuffer, DEVICES, Device, MOST_HOOKS, command_buffer};
use crate::valid::{Call, Done};
use crate::{light, os, stack};
use pcreplay_calls::vk::{self, Handle};
use pcreplay_calls::{Arguments, Function, Hook, Returned, commands};
use std::ffi::CStr;
use std::sync::Arc;

/// The hooks for one name of a command. Each is `None` if that kind of capture has no step of its own there.
pub struct Row {
    pub name: &'static CStr,
    pub light: Option<fn() -> Function>,
    pub full: Option<fn() -> Function>,
}

pub fn find(name: &CStr) -> Option<&'static Row> {
    TABLE.iter().find(|row| row.name == name)
}

/// The steps of one row. A light capture gets a copy of its own, so that it pays nothing for the full steps.
struct Steps<const ROW: usize, const IS_FULL: bool>;

/// Runs a command that goes to a command buffer.
///
/// # Safety
/// The program is making this call, and `row` is the command's.
#[inline(always)]
unsafe fn command_buffer<A: Arguments>(
    row: usize,
    handle: usize,
    arguments: A,
    steps: impl FnOnce(&mut CommandBuffer, &Call<A>),
) -> A::Returned {
    // SAFETY: Vulkan makes the program keep to one thread with a command buffer. The reference ends before the driver's
    // call, from which a callback could come back into the layer.
    let next = match unsafe { command_buffer::of(vk::CommandBuffer::from_raw(handle as u64)) } {
        Some(buffer) => {
            // SAFETY: the call ends after this function.
            guarded(
                #[inline(always)]
                || steps(buffer, &unsafe { Call::new(handle, arguments) }),
            );
            buffer.device.next[row]
        }
        // SAFETY: the loader has just dispatched on the same handle.
        None => unsafe { next_without_state(row, handle) },
    };
    // SAFETY: the function was found under the row's name, and the program's arguments go on unchanged.
    next.map_or(A::Returned::MISSING, |next| unsafe { arguments.call(next, handle) })
}

/// The next layer's function, for a command buffer that a fault has left with no state.
///
/// # Safety
/// `handle` is a live command buffer.
#[cold]
unsafe fn next_without_state(row: usize, handle: usize) -> Option<Function> {
    // SAFETY: a command buffer is a dispatchable handle.
    unsafe { DEVICES.get(handle as u64) }?.next[row]
}

/// What the layer does before or after a call to a device. `None` where that is nothing.
type Before<A> = Option<fn(&Arc<Device>, &Call<A>)>;
type After<A> = Option<fn(&Arc<Device>, &mut Done<A>)>;

/// Runs a command that goes to a device or a queue.
///
/// # Safety
/// The program is making this call, and `row` is the command's.
unsafe fn device<A: Arguments>(
    row: usize,
    handle: usize,
    arguments: A,
    is_always_run: bool,
    before: Before<A>,
    after: After<A>,
) -> A::Returned {
    // SAFETY: the loader has just dispatched on the same handle, and the call ends after this function.
    let (device, call) = unsafe { (DEVICES.get(handle as u64), Call::new(handle, arguments)) };
    let Some((device, next)) = device.as_ref().and_then(|device| Some((device, device.next[row]?))) else {
        return A::Returned::MISSING;
    };
    if let Some(before) = before.filter(|_| is_always_run || device.is_followed()) {
        stack::own::run(|_| before(device, &call));
    }
    // SAFETY: the function was found under the row's name, and the program's arguments go on unchanged.
    let mut done = os::without_cancellation(|| unsafe { Done::new(call, arguments.call(next, handle)) });
    if let Some(after) = after.filter(|_| is_always_run || device.is_followed()) {
        stack::own::run(|_| after(device, &mut done));
    }
    done.result
}

macro_rules! has_any {
    () => {
        false
    };
    ($($step:path),+) => {
        true
    };
}

macro_rules! hooks {
    ($($row:literal $name:literal $command:ident light: $light:literal, full: $full:literal, $kind:ident $steps:tt)*) => {
        pub static TABLE: &[Row] = &[$(Row {
            name: $name,
            light: if $light { Some(commands::$command::hook::<Steps<$row, false>>) } else { None },
            full: if $full { Some(commands::$command::hook::<Steps<$row, true>>) } else { None },
        }),*];

        const _: () = assert!(TABLE.len() <= MOST_HOOKS);

        $(impl<const IS_FULL: bool> Hook<commands::$command> for Steps<$row, IS_FULL> {
            #[inline(always)]
            #[allow(unused_variables, clippy::collapsible_if, clippy::needless_ifs)]
            unsafe fn run(handle: usize, arguments: commands::$command) -> <commands::$command as Arguments>::Returned {
                // SAFETY: only the program calls a hook. The only unsafe steps are those that store a call, and the
                // generator puts each after the driver's function if the command creates objects.
                unsafe { hooks!(@$kind $row $command handle arguments $steps) }
            }
        })*
    };

    (@command_buffer $row:literal $command:ident $handle:ident $arguments:ident { [$($light:path),*] [$($full:path),*] }) => {
        command_buffer($row, $handle, $arguments, #[inline(always)] |buffer, call| {
            $($light(buffer, call);)*
            if IS_FULL && buffer.device.is_followed() {
                $($full(buffer, call);)*
            }
        })
    };

    (@device $row:literal $command:ident $handle:ident $arguments:ident {
        [$($full_before:path),*] [$($before:path),*] call [$($finally:path),*] [$($full_finally:path),*]
        [$($after:path),*] [$($full_after:path),*] always: $always:literal
    }) => {{
        let before: Before<commands::$command> = Some(|light, call| {
            if let Some(full) = light.full.as_deref() {
                $($full_before(&FullDevice { light, full }, call);)*
            }
            $($before(light, call);)*
        });
        let after: After<commands::$command> = Some(|light, call| {
            $($finally(light, call);)*
            if let Some(full) = light.full.as_deref() {
                $($full_finally(&FullDevice { light, full }, call);)*
            }
            if call.result.check().is_ok() {
                $($after(light, call);)*
                if let Some(full) = light.full.as_deref() {
                    $($full_after(&FullDevice { light, full }, call);)*
                }
            }
        });
        let has_before = has_any!($($before),*) || (IS_FULL && has_any!($($full_before),*));
        let has_after = has_any!($($finally),*) || has_any!($($after),*)
            || (IS_FULL && (has_any!($($full_finally),*) || has_any!($($full_after),*)));
        device($row, $handle, $arguments, $always, before.filter(|_| has_before), after.filter(|_| has_after))
    }};
}

use {has_any, hooks};
