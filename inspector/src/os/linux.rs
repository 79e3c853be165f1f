//! Linux.

use super::Signal;
use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGSTOP, SIGTERM, SIGTSTP};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::process::Command;

pub type Socket = std::os::unix::net::UnixStream;

pub const INTERRUPT: i32 = SIGINT;
pub const HANG_UP: i32 = SIGHUP;

/// Gives each signal to `handle`, on a thread of its own.
pub fn watch_signals(mut handle: impl FnMut(Signal) + Send + 'static) -> io::Result<()> {
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGCONT])?;
    let name = |number| match number {
        SIGTSTP => Signal::Suspend,
        SIGCONT => Signal::Resume,
        _ => Signal::End { number, is_from_keyboard: [SIGINT, SIGQUIT].contains(&number) },
    };
    std::thread::spawn(move || signals.forever().map(name).for_each(&mut handle));
    Ok(())
}

/// Stops the process until the shell continues it.
pub fn stop() -> io::Result<()> {
    signal_hook::low_level::raise(SIGSTOP)
}

/// A socket whose other end is the command's standard input.
pub fn socket_to(command: &mut Command) -> io::Result<Socket> {
    let (socket, other_end) = Socket::pair()?;
    command.stdin(OwnedFd::from(other_end));
    Ok(socket)
}

/// The socket that the inspector gave this process as its standard input.
pub fn inherited_socket() -> io::Result<Socket> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}
