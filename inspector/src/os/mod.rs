//! All that depends on the operating system.

mod linux;

pub use linux::{HANG_UP, INTERRUPT, Signal, Socket, inherited_socket, socket_to, stop, watch_signals};
