//! Compares, edits and trims traces, and lints programs.

mod diff;
mod edit;
mod lint;
mod needs;
mod rewrite;
mod sites;

pub use diff::{Change, Difference, DrawPlace, Group, Groups, diff};
pub use edit::{Edit, EditError};
pub use lint::{Lint, LintError, LintedBlock, Unread};
pub use rewrite::{Keep, ShaderSource, rewrite};
