//! The forms that results are printed in.

pub mod c_source;
pub mod ci;
pub mod findings;
pub mod json;
pub mod junit;
mod members;
pub mod sarif;
pub mod spool;
pub mod text;
