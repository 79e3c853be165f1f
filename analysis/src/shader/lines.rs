//! The source lines in a module's debug information, of either the core or the non-semantic kind.

use super::constants::Values;
use super::module::{Id, Instruction, Module};
use foldhash::HashMap;
use pcreplay_formats::sites::{LineText, SourceLine};
use spirv::Op;

/// Instructions of `NonSemantic.Shader.DebugInfo.100`.
pub(super) const DEBUG_SOURCE: u32 = 35;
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

/// Gives lines their files' names, and what tells whether such a file still has the text that the module was built from.
#[derive(Default)]
pub struct SourceLines {
    /// The CRC of each line of a file whose text is in the module.
    files: HashMap<Id, Vec<Option<u32>>>,
}

/// The text of a file, as far as one instruction holds it.
fn text_of(module: &Module<'_>, file: Id) -> Option<Vec<u8>> {
    let words = module.globals.iter().find_map(|it| match (it.op, it.operands) {
        (Op::Source, &[_, _, name, ref text @ ..]) if name == file => Some(text),
        (Op::ExtInst, &[_, _, _, DEBUG_SOURCE, name, text]) if name == file => module.string_words(text),
        _ => None,
    });
    Some(words?.iter().flat_map(|word| word.to_le_bytes()).take_while(|&byte| byte != 0).collect())
}

impl SourceLines {
    pub fn of(&mut self, module: &Module<'_>, line: Line) -> Option<SourceLine> {
        const MOST_FILES: usize = 16;
        if self.files.len() < MOST_FILES && !self.files.contains_key(&line.file) {
            let text = text_of(module, line.file).unwrap_or_default();
            // The last line may go on in another instruction.
            let mut lines: Vec<&[u8]> = text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).collect();
            lines.pop();
            // glslang puts notes of its own before the text.
            let start = lines.iter().position(|&line| line == b"#line 1").map_or(0, |index| index + 1);
            // `trim` leaves only the line breaks.
            let crcs = lines[start..].iter().map(|line| (!line.is_empty()).then(|| crc32fast::hash(line)));
            self.files.insert(line.file, crcs.collect());
        }
        let crc =
            self.files.get(&line.file).and_then(|lines| lines.get(line.number.checked_sub(1)? as usize));
        let text = crc.copied().flatten().map_or(LineText::Unseen, LineText::Crc);
        Some(SourceLine {
            file: module.string(line.file).filter(|_| line.number > 0)?,
            line: line.number,
            text,
        })
    }
}
