//! Windows.
#![allow(unsafe_code, reason = "the standard library lacks these calls")]

use super::Signal;
use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};
use std::net::Shutdown;
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::process::Command;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use windows_sys::Win32::Foundation::{HANDLE_FLAG_INHERIT, SetHandleInformation};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, SetConsoleCtrlHandler};

/// These have the numbers that a shell would report.
pub const INTERRUPT: i32 = 2;
pub const HANG_UP: i32 = 1;
/// The variable that gives a child the handle to reply to.
const REPLY_HANDLE: &str = "PCREPLAY_REPLY_HANDLE";

type Handler = Box<dyn FnMut(Signal) + Send>;
static HANDLER: Mutex<Option<Handler>> = Mutex::new(None);

/// Gives each of the console's events to `handle`, on a thread of the system's.
pub fn watch_signals(handle: impl FnMut(Signal) + Send + 'static) -> io::Result<()> {
    extern "system" fn take(event: u32) -> i32 {
        let is_from_keyboard = event <= CTRL_BREAK_EVENT;
        let signal = Signal::End { number: if is_from_keyboard { INTERRUPT } else { HANG_UP }, is_from_keyboard };
        HANDLER.lock().unwrap_or_else(PoisonError::into_inner).as_mut().map(|handle| handle(signal)).is_some().into()
    }
    *HANDLER.lock().unwrap_or_else(PoisonError::into_inner) = Some(Box::new(handle));
    // SAFETY: the function lasts as long as the process.
    if unsafe { SetConsoleCtrlHandler(Some(take), 1) } == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Windows has no stopped jobs, so this returns at once.
pub fn stop() -> io::Result<()> {
    Ok(())
}

/// Two pipes, which act as a socket. A pipe can't time out, so a thread reads the replies.
pub struct Socket {
    requests: Option<PipeWriter>,
    /// It has to stay open until the child has inherited it.
    childs_end: Option<PipeWriter>,
    replies: Receiver<Vec<u8>>,
    unread: io::Cursor<Vec<u8>>,
    timeout: std::cell::Cell<Duration>,
}

impl Socket {
    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.timeout.set(timeout.unwrap_or(Duration::MAX));
        Ok(())
    }

    pub fn shutdown(&mut self, _: Shutdown) -> io::Result<()> {
        self.requests = None;
        Ok(())
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.childs_end = None;
        if self.unread.position() == self.unread.get_ref().len() as u64 {
            match self.replies.recv_timeout(self.timeout.get()) {
                Err(RecvTimeoutError::Timeout) => return Err(io::ErrorKind::WouldBlock.into()),
                piece => self.unread = io::Cursor::new(piece.unwrap_or_default()),
            }
        }
        self.unread.read(buffer)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.requests.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A socket that the command reads as its standard input, and writes to through [`inherited_socket`].
pub fn socket_to(command: &mut Command) -> io::Result<Socket> {
    let ((input, requests), (mut output, childs_end), (sender, replies)) = (io::pipe()?, io::pipe()?, mpsc::channel());
    // SAFETY: the handle is open.
    unsafe { SetHandleInformation(childs_end.as_raw_handle(), HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT) };
    command.stdin(input).env(REPLY_HANDLE, childs_end.as_raw_handle().addr().to_string());
    std::thread::spawn(move || {
        let mut piece = vec![0; 1 << 16];
        while let Ok(length @ 1..) = output.read(&mut piece)
            && sender.send(piece[..length].to_vec()).is_ok()
        {}
    });
    Ok(Socket { requests: Some(requests), childs_end: Some(childs_end), replies, unread: Default::default(), timeout: Duration::MAX.into() })
}

/// Where the inspector reads this process's replies. Call it once.
pub fn inherited_socket() -> io::Result<File> {
    let handle: usize = std::env::var(REPLY_HANDLE).map_err(io::Error::other)?.parse().map_err(io::Error::other)?;
    // SAFETY: the inspector has had this process inherit that handle, and nothing else here knows of it.
    Ok(unsafe { File::from_raw_handle(std::ptr::without_provenance_mut(handle)) })
}
