//! All that depends on the operating system.

mod portable;

pub use portable::{Handlers, LOWEST_ADDRESS, copy_racing, path_bytes};

cfg_select! {
    windows => {
        mod windows;
        pub use windows::*;
    }
    _ => {
        mod linux;
        pub use linux::*;
    }
}
