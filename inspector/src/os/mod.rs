//! All that depends on the operating system.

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

#[cfg_attr(windows, expect(dead_code, reason = "no job is stopped there"))]
pub enum Signal {
    Suspend,
    Resume,
    End { number: i32, is_from_keyboard: bool },
}
