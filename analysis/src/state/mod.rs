//! The bank, the bound descriptor sets, and each command's effect on them.

mod bank;
mod bank_kind;
mod machine;
mod sets;

pub use bank::{Bank, Source, Write};
pub use bank_kind::Role;
pub use machine::Machine;
pub(crate) use machine::{Binding, CheckedPush, Lost, PassState};
pub(crate) use sets::Sets;
