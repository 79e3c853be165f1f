//! Spans, sets of bytes and printable text.

mod span;
mod text;

pub use span::{ByteSet, Span};
pub(crate) use text::{capitalised, some_of};
pub use text::{count_of, printable};
