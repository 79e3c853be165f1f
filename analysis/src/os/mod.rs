//! All that depends on the operating system.

mod linux;

pub use linux::{DEBUG_FOLDER, open_regular, path_of, read_exact_at};
