//! All that depends on the processor.

cfg_select! {
    all(target_arch = "x86_64", target_pointer_width = "64") => {
        mod x86_64;
        pub use x86_64::*;
    }
    _ => {
        mod other;
        pub use other::*;
    }
}

/// A function of any type.
pub type Function = unsafe extern "system" fn();

/// What a relay asks before it jumps.
pub trait RelayTarget {
    /// The function that the relay with this index passes its call on to.
    ///
    /// # Safety
    /// `first` is the first argument of that call.
    unsafe extern "C" fn target(first: usize, index: usize) -> Function;
}
