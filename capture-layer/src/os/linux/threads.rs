//! Threads of the layer's own, which last for one piece of work and take none of the program's signals.

use super::{without_checker_reports, without_signals};
use crate::guard::{guarded, lock};
use std::ffi::c_void;
use std::num::NonZero;
use std::sync::{LazyLock, Mutex};
use std::{mem, ptr, thread};

/// How many threads can run at once.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// Runs `work` on the calling thread and on as many of `helpers` others as can be started. It returns once all have ended.
/// A panic stops the recording, and leaves its thread's result out.
///
/// These are not Rust's threads, and `work` must use no thread-local. Both wait for the dynamic linker's lock, which the
/// calling thread holds while it is in a library's constructor or destructor.
pub fn run_with_helpers<T: Send>(helpers: usize, work: impl Fn() -> T + Sync) -> Vec<T> {
    type Job<'a> = &'a (dyn Fn() + Sync);
    extern "C" fn help(job: *mut c_void) -> *mut c_void {
        // SAFETY: it is the pointer from below, and this thread is joined before the job ends.
        unsafe { (*job.cast::<Job<'_>>())() };
        ptr::null_mut()
    }
    let results = Mutex::new(Vec::new());
    let job: Job<'_> =
        &|| without_checker_reports(|| _ = guarded(&work).map(|result| lock(&results).push(result)));
    let start = |_| {
        let mut thread = 0;
        // SAFETY: `help` takes the pointer for what it is, and nothing unwinds before the thread is joined.
        let error = unsafe {
            libc::pthread_create(&mut thread, ptr::null(), help, (&raw const job).cast_mut().cast())
        };
        (error == 0).then_some(thread)
    };
    // A new thread has the signal mask of the one that starts it.
    let threads: Vec<_> = without_signals(|| (0..helpers).map_while(start).collect());
    job();
    for thread in threads {
        // SAFETY: it was started above, and is joined once.
        unsafe { libc::pthread_join(thread, ptr::null_mut()) };
    }
    mem::take(&mut lock(&results))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_blocked(signal: libc::c_int) -> bool {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigBlk:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() >> (signal - 1) & 1 == 1
    }

    #[test]
    fn helpers_take_only_their_own_faults_and_the_caller_keeps_its_mask() {
        let mut blocked =
            run_with_helpers(2, || [libc::SIGINT, libc::SIGALRM, libc::SIGSEGV].map(is_blocked));
        blocked.sort_unstable();
        assert_eq!(blocked, [[false; 3], [true, true, false], [true, true, false]]);
    }
}
