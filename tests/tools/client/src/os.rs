//! What the client needs of the system.

use std::ffi::c_void;

cfg_select! {
    windows => {
        use windows_sys::Win32::System::Memory::{MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_NOACCESS, PAGE_READWRITE, VirtualAlloc, VirtualFree};
        use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

        pub fn kill_self() {
            // SAFETY: neither takes a pointer.
            unsafe { TerminateProcess(GetCurrentProcess(), 9) };
        }

        pub fn fork_and_exit() -> anyhow::Result<()> {
            anyhow::bail!("Windows has no forks")
        }

        /// New memory of `size` bytes, before as many that can't be read. It is null if there is none.
        pub fn map_fenced(size: usize) -> *mut c_void {
            // SAFETY: the pages are new.
            unsafe { VirtualAlloc(VirtualAlloc(std::ptr::null(), 2 * size, MEM_RESERVE, PAGE_NOACCESS), size, MEM_COMMIT, PAGE_READWRITE) }
        }

        /// # Safety
        /// It is from [`map_fenced`], and is not used again.
        pub unsafe fn unmap_fenced(start: *mut c_void, _: usize) {
            // SAFETY: nothing points into it any more.
            unsafe { VirtualFree(start, 0, MEM_RELEASE) };
        }
    }
    _ => {
        pub fn kill_self() {
            // SAFETY: it takes no pointer.
            unsafe { libc::raise(libc::SIGKILL) };
        }

        /// Waits for a child that only runs the exit handlers.
        pub fn fork_and_exit() -> anyhow::Result<()> {
            // SAFETY: running those in a child is what is being tested.
            unsafe {
                match libc::fork() {
                    0 => libc::exit(0),
                    child => libc::waitpid(child, std::ptr::null_mut(), 0),
                }
            };
            Ok(())
        }

        /// New memory of `size` bytes, before as many that can't be read. It is null if there is none.
        pub fn map_fenced(size: usize) -> *mut c_void {
            // SAFETY: the pages are new.
            unsafe {
                let start = libc::mmap(std::ptr::null_mut(), 2 * size, libc::PROT_NONE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0);
                if libc::mprotect(start, size, libc::PROT_READ | libc::PROT_WRITE) == 0 { start } else { std::ptr::null_mut() }
            }
        }

        /// # Safety
        /// It is from [`map_fenced`] with this size, and is not used again.
        pub unsafe fn unmap_fenced(start: *mut c_void, size: usize) {
            // SAFETY: nothing points into it any more.
            unsafe { libc::munmap(start, 2 * size) };
        }
    }
}
