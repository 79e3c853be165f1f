//! The process's launch and exit. Windows has no signals, forks or cancellation to hold back.

use crate::os::Handlers;
use std::ffi::c_void;
use std::sync::OnceLock;
use windows_sys::Win32::System::LibraryLoader::{GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW};
use windows_sys::Win32::System::SystemServices::DLL_PROCESS_DETACH;

/// The variable through which a captured process tells its children of their launch.
const LAUNCH: &str = "PCREPLAY_LAUNCH";

static HANDLERS: OnceLock<Handlers> = OnceLock::new();

/// The library is pinned, so it is detached only when the process exits, after the program's own exit handlers.
#[unsafe(no_mangle)]
extern "system" fn DllMain(_: *mut c_void, reason: u32, _: *mut c_void) -> i32 {
    HANDLERS.get().filter(|_| reason == DLL_PROCESS_DETACH).inspect(|handlers| (handlers.at_exit)());
    1
}

/// Installs the handlers, and keeps the layer loaded. The loader would unload it with the last instance.
pub fn install(handlers: Handlers) {
    if HANDLERS.set(handlers).is_ok() {
        let flags = GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS;
        // SAFETY: with these flags the name is an address in the library, and the last pointer is to a local.
        unsafe { GetModuleHandleExW(flags, (&raw const HANDLERS).cast(), &mut std::ptr::null_mut()) };
    }
}

pub fn prepare() {}

/// What stands for the outermost process that has loaded the layer, among this one and its ancestors.
pub fn launch_id() -> Option<[u8; 16]> {
    let identity = std::env::var(LAUNCH).unwrap_or_else(|_| format!("{} {:?}", std::process::id(), std::time::SystemTime::now()));
    // SAFETY: on Windows any thread may change the environment.
    unsafe { std::env::set_var(LAUNCH, &identity) };
    Some(twox_hash::XxHash3_128::oneshot(identity.as_bytes()).to_le_bytes())
}

/// A new thread waits for the loader's lock, which the calling one holds while it is in a `DllMain`. So the layer starts none.
pub fn cores() -> usize {
    1
}

pub fn run_with_helpers<T>(_: usize, work: impl Fn() -> T) -> Vec<T> {
    vec![work()]
}

pub fn is_under_memcheck() -> bool {
    false
}

pub fn without_signals<T>(work: impl FnOnce() -> T) -> T {
    work()
}

pub use {without_signals as without_cancellation, without_signals as without_checker_reports};
