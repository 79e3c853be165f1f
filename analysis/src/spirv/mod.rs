//! Which bytes of its push-constant block a shader reads.
//!
//! The module is read instruction by instruction, and all that doesn't bear on the block is skipped. A full
//! parser would refuse any shader that uses an extension newer than itself.

mod constants;
mod contents;
mod module;
mod reads;
mod types;

pub use contents::ModuleContents;

use crate::{ByteSet, Field};
use pcreplay_formats::{Specialization, Stage};

/// Why a shader can't be analysed. It completes "the shader ...".
type Result<T> = std::result::Result<T, String>;

/// What one entry point does with push constants.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Usage {
    /// The bytes that it can load.
    pub reads: ByteSet,
    /// The offsets of the buffer addresses among them.
    pub pointers: Vec<u32>,
    /// Its block's members, read or not.
    pub fields: Vec<Field>,
    /// The module's specialization constants.
    pub constants: Vec<Constant>,
}

/// A specialization constant, with the value that a pipeline gives it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constant {
    /// Its `constant_id`.
    pub id: u32,
    /// Its debug name, safe to print. It may be empty.
    pub name: String,
    /// Its value, as text.
    pub value: String,
    /// Whether the pipeline set it, as against leaving the shader's default.
    pub is_set: bool,
}

impl Usage {
    /// Analyses an entry point. The error says why that can't be done, and completes "the shader ...".
    pub fn of(
        spirv: &[u8],
        stage: Stage,
        entry_point: &str,
        specialization: &[Specialization],
    ) -> Result<Self> {
        let words = module::words(spirv)?;
        let module = module::Module::parse(&words)?;
        let (values, constants) = constants::evaluate(&module, specialization);
        let entry = module.entry_point(stage, entry_point)?;
        Ok(Self { constants, ..reads::follow(&module, &values, entry)? })
    }
}
