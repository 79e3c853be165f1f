//! Steps through a trace, and sums up its findings.

mod bugs;
mod summary;
mod trace;
mod walker;

pub use bugs::Bug;
pub use summary::{Counts, Finding, Summary};
pub use trace::Trace;
pub use walker::Walker;
