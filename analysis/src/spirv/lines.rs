//! The source lines in a module's debug information, of either the core or the non-semantic kind.

use super::constants::Values;
use super::module::{Id, Instruction, Module};
use foldhash::HashMap;
use spirv::Op;

/// Instructions of `NonSemantic.Shader.DebugInfo.100`.
const DEBUG_SOURCE: u32 = 35;
const DEBUG_LINE: u32 = 103;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Line {
    /// The `OpString` that has the file's name.
    pub file: Id,
    pub number: u32,
}

#[derive(Default)]
pub struct Lines {
    /// The name of the file that each `DebugSource` stands for.
    sources: HashMap<Id, Id>,
}

impl Lines {
    pub fn new(module: &Module<'_>) -> Self {
        let sources = module.globals.iter().filter_map(|it| match (it.op, it.operands) {
            (Op::ExtInst, &[_, id, _, DEBUG_SOURCE, file, ..]) => Some((id, file)),
            _ => None,
        });
        Self { sources: sources.collect() }
    }

    /// The line that an instruction says the next ones come from.
    pub fn stated_by(&self, instruction: Instruction<'_>, values: &Values) -> Option<Line> {
        match (instruction.op, instruction.operands) {
            (Op::Line, &[file, number, _]) => Some(Line { file, number }),
            (Op::ExtInst, &[_, _, _, DEBUG_LINE, source, number, ..]) => Some(Line {
                file: *self.sources.get(&source)?,
                number: values.integer(number)?.try_into().ok()?,
            }),
            _ => None,
        }
    }
}
