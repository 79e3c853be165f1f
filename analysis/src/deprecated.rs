//! Names of earlier releases, which stay so that programs written against them still build.

#[deprecated = "use `CompatibilityClass`"]
pub use crate::CompatibilityClass as Class;
