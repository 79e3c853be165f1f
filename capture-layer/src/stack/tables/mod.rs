//! Steps from a frame to its caller, by the unwind tables of the system's executables.

cfg_select! {
    windows => {
        mod unwind_codes;
        pub use unwind_codes::Context;
    }
    _ => {
        mod eh_frame;
        pub use eh_frame::Context;
    }
}
