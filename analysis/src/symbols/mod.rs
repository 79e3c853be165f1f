//! A program's frames, variables and types. [`DebugInfo`] is all that a format of debug information has to give.
//!
//! Whatever is missing, damaged or past a limit gives less information, and never an error.

mod binary;
mod dwarf;
mod model;
mod object_file;
mod pdb;
mod resolver;
mod sections;
mod source;
mod types;

pub(crate) use binary::Binary;
pub(crate) use model::{CallerFrame, Content, Declaration, Line, Local, Piece};
pub use resolver::KeptModule;
pub(crate) use resolver::{Modules, Resolver, file_name};
pub use source::Excerpt;
pub(crate) use source::SourceFile;
pub(crate) use types::{DEEPEST, Shape, Type, TypeField, TypeId};
