//! Makes a Vulkan function of each row of the generated table. A hook runs the row's steps around the next layer's
//! function, and no panic leaves it.

#[rustfmt::skip]
mod generated;
pub mod relays;

pub use generated::TABLE;

use crate::full::{self, FullDevice};
use crate::guard::guarded;
use crate::light::{self, frequent::Frequent};
use crate::stack::Here;
use crate::state::{CommandBuffer, DEVICES, Device, MOST_HOOKS, command_buffer};
use crate::valid::{Call, Done};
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
    // SAFETY: Vulkan makes the program keep to one thread with a command buffer.
    let Some(buffer) = (unsafe { command_buffer::of(vk::CommandBuffer::from_raw(handle as u64)) }) else {
        std::hint::cold_path();
        // SAFETY: the loader has just dispatched on the same handle, and the row is the command's.
        return unsafe { pass_on(next_without_state(row, handle), handle, arguments) };
    };
    // SAFETY: the call ends after this function.
    guarded(|| steps(buffer, &unsafe { Call::new(handle, arguments) }));
    // SAFETY: the row is the command's.
    unsafe { pass_on(buffer.device.next[row], handle, arguments) }
}

/// Runs a command that has a `frequent` step, which gives the call to record. `record` is that step and the recording
/// of its result. It gets a `Call` of its own, so that the usual path can keep this one in registers.
///
/// # Safety
/// `row` is the command's.
#[inline(always)]
unsafe fn frequent<'call, A: Arguments, F: Frequent>(
    row: usize,
    call: &'call Call<A>,
    step: impl Fn(&mut CommandBuffer, &'call Call<A>) -> F,
    record: impl FnOnce(&mut CommandBuffer, &Call<A>, Here<'_>),
    full_steps: impl Fn(&mut CommandBuffer, &Call<A>) + Copy,
) -> A::Returned {
    let (handle, arguments) = (call.handle(), ***call);
    // The search comes before the registers are saved, because all else waits for it.
    // SAFETY: Vulkan makes the program keep to one thread with a command buffer.
    let buffer = unsafe { command_buffer::of(vk::CommandBuffer::from_raw(handle as u64)) };
    Here::with(
        #[inline(always)]
        |here| {
            if let Some(buffer) = buffer {
                if let Some(Some(rest)) = guarded(
                    #[inline(always)]
                    || step(buffer, call).repeat(buffer, here),
                ) {
                    guarded(|| full_steps(buffer, call));
                    // SAFETY: the row is the command's.
                    let returned = unsafe { pass_on(buffer.device.next[row], handle, arguments) };
                    guarded(
                        #[inline(always)]
                        || rest(buffer),
                    );
                    return returned;
                }
                if !buffer.device.is_recorded() {
                    std::hint::cold_path();
                    // SAFETY: the row is the command's.
                    return unsafe { pass_on(buffer.device.next[row], handle, arguments) };
                }
            }
            // SAFETY: the program is making this call, and the row is the command's.
            out_of_line(move || unsafe {
                command_buffer(row, handle, arguments, |buffer, call| {
                    record(buffer, call, here);
                    full_steps(buffer, call);
                })
            })
        },
    )
}

#[cold]
#[inline(never)]
fn out_of_line<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// # Safety
/// `next` was found under the command's name, and the rest is what the program has passed.
#[inline(always)]
unsafe fn pass_on<A: Arguments>(next: Option<Function>, handle: usize, arguments: A) -> A::Returned {
    // SAFETY: the function has the command's type, and the program's arguments go on unchanged.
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

/// Runs a command that goes to a device or a queue.
///
/// # Safety
/// The program is making this call, and `row` is the command's.
unsafe fn device<A: Arguments>(
    row: usize,
    handle: usize,
    arguments: A,
    is_always_run: bool,
    before: fn(&Arc<Device>, &Call<A>),
    after: fn(&Arc<Device>, &mut Done<A>),
) -> A::Returned {
    // SAFETY: the loader has just dispatched on the same handle, and the call ends after this function.
    let (device, call) = unsafe { (DEVICES.get(handle as u64), Call::new(handle, arguments)) };
    let Some((device, next)) = device.as_ref().and_then(|device| Some((device, device.next[row]?))) else {
        return A::Returned::MISSING;
    };
    if is_always_run || device.is_recorded() {
        guarded(|| before(device, &call));
    }
    // SAFETY: the function was found under the row's name, and the program's arguments go on unchanged.
    let mut done = unsafe { Done::new(call, arguments.call(next, handle)) };
    if is_always_run || device.is_recorded() {
        guarded(|| after(device, &mut done));
    }
    done.result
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
                unsafe { hooks!(@$kind $row handle arguments $steps) }
            }
        })*
    };

    (@command_buffer $row:literal $handle:ident $arguments:ident { [$($light:path),*] [$($full:path),*] }) => {
        command_buffer($row, $handle, $arguments, |buffer, call| {
            $($light(buffer, call);)*
            if IS_FULL && buffer.device.is_recorded() {
                $($full(buffer, call);)*
            }
        })
    };

    (@frequent $row:literal $handle:ident $arguments:ident { [$light:path] [$($full:path),*] }) => {
        frequent(
            $row,
            &Call::new($handle, $arguments),
            #[inline(always)] |buffer, call| $light(buffer, call),
            #[inline(always)] |buffer, call, here| $light(buffer, call).record(buffer, here),
            |buffer, call| {
                if IS_FULL && buffer.device.is_recorded() {
                    $($full(buffer, call);)*
                }
            },
        )
    };

    (@device $row:literal $handle:ident $arguments:ident {
        [$($full_before:path),*] [$($before:path),*] call [$($finally:path),*] [$($full_finally:path),*]
        [$($after:path),*] [$($full_after:path),*] always: $always:literal
    }) => {
        device($row, $handle, $arguments, $always, |light, call| {
            if let Some(full) = light.full.as_deref() {
                $($full_before(&FullDevice { light, full }, call);)*
            }
            $($before(light, call);)*
        }, |light, call| {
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
        })
    };
}

use hooks;
