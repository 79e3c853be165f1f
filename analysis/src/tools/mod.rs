//! Compares, edits and trims traces.

mod diff;
mod edit;
mod needs;
mod rewrite;
mod sites;

pub use diff::{Change, Difference, DrawPlace, diff};
pub use edit::{Edit, EditError};
pub use rewrite::{Keep, ShaderSource, rewrite};
