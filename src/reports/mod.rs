//! The forms that results are printed in.

pub mod c_source;
pub mod ci;
pub mod findings;
pub mod json;
mod members;
