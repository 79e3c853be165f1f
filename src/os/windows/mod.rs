//! Windows: the console's events, files and pipes.

mod registration;

pub use registration::*;

use pcreplay_formats::os::{pipe_name, wide};
use std::fs::File;
use std::io::{self, Read};
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use windows_sys::Win32::Foundation::{ERROR_PIPE_NOT_CONNECTED, INVALID_HANDLE_VALUE, STATUS_ACCESS_VIOLATION, STATUS_CONTROL_C_EXIT};
use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_FIRST_PIPE_INSTANCE, PIPE_ACCESS_DUPLEX};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Pipes::{
    ConnectNamedPipe, CreateNamedPipeW, DisconnectNamedPipe, PIPE_READMODE_MESSAGE, PIPE_REJECT_REMOTE_CLIENTS, PIPE_TYPE_MESSAGE,
};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

/// What to do about a missing loader, and about missing drivers.
pub const GET_LOADER: &str = "install your graphics card's driver, which brings vulkan-1.dll";
pub const GET_DRIVER: &str = "install your graphics card's driver";
/// A request has two paths.
const LONGEST_MESSAGE: u32 = 1 << 18;

/// Runs a program to its end. The console sends Ctrl-C to it too, so this process only waits for it to act on that.
pub fn run_passing_signals(command: &mut Command) -> io::Result<ExitStatus> {
    extern "system" fn wait_on(event: u32) -> i32 {
        (event <= CTRL_BREAK_EVENT).into()
    }
    // SAFETY: the function lasts as long as the process. Unlike ignoring the keys, a handler is not inherited.
    let set_handler = |is_on: bool| unsafe { SetConsoleCtrlHandler(Some(wait_on), is_on.into()) };
    set_handler(true);
    let status = command.status();
    set_handler(false);
    status
}

/// The status that a Unix shell would give, and what ended the program if it didn't end by itself.
pub fn shell_status(status: ExitStatus) -> (u8, Option<String>) {
    match status.code().unwrap_or(1) {
        STATUS_CONTROL_C_EXIT => (130, Some("Ctrl-C".into())),
        STATUS_ACCESS_VIOLATION => (139, Some("an access violation".into())),
        code if code >> 28 == -4 => (134, Some(format!("the exception {code:#x}"))),
        code => (code.try_into().unwrap_or(u8::MAX), None),
    }
}

/// Ends this process without its exit handlers.
pub fn end_at_once(status: u8) {
    // SAFETY: neither takes a pointer.
    unsafe { TerminateProcess(GetCurrentProcess(), status.into()) };
}

pub fn has_display() -> bool {
    true
}

pub fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe || error.raw_os_error() == Some(ERROR_PIPE_NOT_CONNECTED as i32)
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    same_file::is_same_file(a, b).unwrap_or(false)
}

pub fn temporary_file_in(folder: &Path) -> io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new().prefix(".pcreplay").tempfile_in(folder)
}

/// A library that a running game holds can't be removed or replaced, but it can be moved away.
pub fn remove_library(path: &Path) -> io::Result<()> {
    std::fs::remove_file(path).or_else(|error| {
        let aside = tempfile::Builder::new().prefix("pcreplay-old-").tempdir()?;
        std::fs::rename(path, aside.path().join("layer.dll")).map_err(|_| error)
    })
}

pub fn path_from(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

/// A loaded module can't be overwritten or deleted, so its path is the best there is.
pub fn path_of_open(_: &File, path: &Path) -> PathBuf {
    path.to_owned()
}

/// Whether only the system changes this file.
pub fn is_system_library(path: &Path) -> bool {
    let plain = |path: &std::ffi::OsStr| PathBuf::from(path.to_ascii_lowercase());
    std::env::var_os("SystemRoot").is_some_and(|root| plain(path.as_os_str()).starts_with(plain(&root)))
}

/// A pipe that takes one message on each connection.
pub struct Listener {
    pipe: File,
    name: String,
    is_stopped: AtomicBool,
    is_waiting: AtomicBool,
}

impl Listener {
    pub fn new(folder: &Path, name: &str) -> io::Result<Self> {
        let (name, mode) = (pipe_name(folder, name), PIPE_TYPE_MESSAGE | PIPE_READMODE_MESSAGE | PIPE_REJECT_REMOTE_CLIENTS);
        let access = PIPE_ACCESS_DUPLEX | FILE_FLAG_FIRST_PIPE_INSTANCE;
        // SAFETY: the name ends in a NUL, and the handle is new.
        let pipe = unsafe {
            match CreateNamedPipeW(wide(&name).as_ptr(), access, mode, 1, 0, LONGEST_MESSAGE, 0, std::ptr::null()) {
                INVALID_HANDLE_VALUE => return Err(io::Error::last_os_error()),
                handle => File::from_raw_handle(handle),
            }
        };
        Ok(Self { pipe, name, is_stopped: false.into(), is_waiting: false.into() })
    }

    /// Waits for a message. Its sender waits in turn until `answer` returns.
    pub fn answer(&self, answer: impl FnOnce(&[u8]) -> io::Result<()>) -> io::Result<()> {
        self.is_waiting.store(true, SeqCst);
        if !self.is_stopped.load(SeqCst) {
            // SAFETY: the handle is open. If the call fails, so does the read.
            unsafe { ConnectNamedPipe(self.pipe.as_raw_handle(), std::ptr::null_mut()) };
        }
        self.is_waiting.store(false, SeqCst);
        let mut message = vec![0; LONGEST_MESSAGE as usize];
        let answered = (&self.pipe).read(&mut message).and_then(|length| answer(&message[..length]));
        // SAFETY: the handle is open.
        unsafe { DisconnectNamedPipe(self.pipe.as_raw_handle()) };
        answered
    }

    /// Makes each call of `answer` return from now on, also one that is waiting.
    pub fn stop(&self) {
        self.is_stopped.store(true, SeqCst);
        while self.is_waiting.load(SeqCst) && File::options().write(true).open(&self.name).is_err() {
            std::thread::yield_now();
        }
    }
}
