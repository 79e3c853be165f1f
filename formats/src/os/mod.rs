//! All that depends on the operating system.

mod linux;

pub(crate) use linux::read_at;
