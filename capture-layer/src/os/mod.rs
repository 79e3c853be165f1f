//! All that depends on the operating system.

mod linux;

pub use linux::*;
