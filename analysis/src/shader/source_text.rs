//! Removes the source text that a shader built with `-g` carries.
//!
//! The text is overwritten with spaces, and its line breaks stay. So the module keeps its length, and each line and
//! column that its debug information names is still there, as the validator requires.

use super::lines::DEBUG_SOURCE;
use super::module::{HEADER_WORDS, Id};
use foldhash::{HashMap, HashSet};
use spirv::Op;
use std::ops::Range;

/// Instructions of `NonSemantic.Shader.DebugInfo.100`, beside [`DEBUG_SOURCE`].
const DEBUG_MACRO_DEF: u32 = 32;
const DEBUG_SOURCE_CONTINUED: u32 = 102;

/// The words that hold source text, of the module at the start of `bytes`. All such text comes before the first function.
fn text_words(bytes: &[u8]) -> Vec<Range<usize>> {
    let words = bytes.as_chunks::<4>().0;
    let read = match words.first() {
        Some(&magic) if u32::from_le_bytes(magic) == spirv::MAGIC_NUMBER => u32::from_le_bytes,
        Some(&magic) if u32::from_be_bytes(magic) == spirv::MAGIC_NUMBER => u32::from_be_bytes,
        _ => return Vec::new(),
    };
    let (mut at, mut texts) = (HEADER_WORDS, Vec::new());
    let (mut strings, mut debug_sets) = (HashMap::<Id, Range<usize>>::default(), HashSet::<Id>::default());
    while let Some(first) = words.get(at).map(|&word| read(word))
        && let Some(operands) = words.get(at + 1..at + (first >> 16) as usize)
    {
        let (operand, end) =
            (|index: usize| operands.get(index).map_or(0, |&word| read(word)), at + 1 + operands.len());
        match Op::from_u32(first & 0xffff) {
            Some(Op::Function) => break,
            Some(Op::Source) if operands.len() > 3 => texts.push(at + 4..end),
            Some(Op::SourceContinued) => texts.push(at + 1..end),
            Some(Op::String) if operands.len() > 1 => drop(strings.insert(operand(0), at + 2..end)),
            Some(Op::ExtInstImport) => {
                let name: Vec<u8> =
                    (1..operands.len()).flat_map(|index| operand(index).to_le_bytes()).collect();
                debug_sets.extend(memchr::memmem::find(&name, b"DebugInfo").map(|_| operand(0)));
            }
            Some(Op::ExtInst) if debug_sets.contains(&operand(2)) => texts.extend(match operand(3) {
                DEBUG_SOURCE => strings.remove(&operand(5)),
                DEBUG_SOURCE_CONTINUED => strings.remove(&operand(4)),
                DEBUG_MACRO_DEF => strings.remove(&operand(7)),
                _ => None,
            }),
            _ => {}
        }
        at = end;
    }
    texts
}

/// Blanks the source text of a module. Bytes that are no module stay as they are.
pub fn blank_source(spirv: &mut [u8]) {
    for words in text_words(spirv) {
        let text = spirv[4 * words.start..4 * words.end].iter_mut();
        text.filter(|byte| !matches!(byte, 0 | b'\n')).for_each(|byte| *byte = b' ');
    }
}

/// The same for each module that lies anywhere in `bytes`.
pub fn blank_sources_within(bytes: &mut [u8]) {
    /// No call has more modules. The limit keeps a forged one from taking time in the square of its length.
    const MOST_MODULES: usize = 4096;
    let magic = spirv::MAGIC_NUMBER.to_le_bytes();
    let starts: Vec<usize> = memchr::memmem::find_iter(bytes, &magic).take(MOST_MODULES).collect();
    starts.into_iter().for_each(|start| blank_source(&mut bytes[start..]));
}
