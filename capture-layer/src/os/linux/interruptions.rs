//! Holds back what could interrupt a thread while it is inside the layer.

use libc::c_int;
use std::{mem, ptr};

/// These come from a thread's own instructions, and kill the process if they are blocked.
/// gfxreconstruct's layer finds reads of mapped memory through the first.
const FAULTS: [c_int; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGTRAP, libc::SIGSYS];
const PTHREAD_CANCEL_DISABLE: c_int = 1;

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, earlier: *mut c_int) -> c_int;
}

/// Runs `work`, which must not panic, with a `pthread_cancel` left pending for the program's next cancellation point.
/// Cancellation unwinds the stack, and the process would abort at the layer's first frame.
pub fn without_cancellation<T>(work: impl FnOnce() -> T) -> T {
    let mut earlier = 0;
    // SAFETY: the pointer is to a local.
    unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut earlier) };
    let result = work();
    // SAFETY: the state is one that the same function gave, and the pointer is to a local.
    unsafe { pthread_setcancelstate(earlier, &mut earlier) };
    result
}

/// Runs `work` with every signal blocked but the thread's own faults.
pub fn without_signals<T>(work: impl FnOnce() -> T) -> T {
    struct EarlierMask(libc::sigset_t);
    impl Drop for EarlierMask {
        fn drop(&mut self) {
            // SAFETY: the set is one that the same function has filled.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
        }
    }
    // SAFETY: all zeros is a valid set, and each pointer is to a local one.
    let _earlier = unsafe {
        let (mut blocked, mut earlier) = (mem::zeroed(), mem::zeroed());
        libc::sigfillset(&mut blocked);
        FAULTS.into_iter().for_each(|fault| _ = libc::sigdelset(&mut blocked, fault));
        libc::pthread_sigmask(libc::SIG_BLOCK, &blocked, &mut earlier);
        EarlierMask(earlier)
    };
    work()
}
