//! Finds the SPIR-V that is built into a program.

use super::module::HEADER_WORDS;
use spirv::Op;

/// The last version of SPIR-V 1 that a module is taken to have, which leaves room for those to come.
const LAST_MINOR_VERSION: u32 = 15;

/// The start of each module in `bytes`, and its declarations. Nothing tells where a module's last function ends.
pub(crate) fn modules(bytes: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    const MAGIC: &[u8] = &spirv::MAGIC_NUMBER.to_le_bytes();
    memchr::memmem::find_iter(bytes, MAGIC).filter_map(|start| Some((start, declarations(&bytes[start..])?)))
}

/// `None` for bytes that only happen to start like a module, as those of a program's own check of a header do.
fn declarations(bytes: &[u8]) -> Option<&[u8]> {
    let words = bytes.as_chunks::<4>().0;
    let word = |index: usize| words.get(index).copied().map(u32::from_le_bytes);
    let is_version = word(1)? & !(LAST_MINOR_VERSION << 8) == 1 << 16;
    (is_version && word(4)? == 0 && word(HEADER_WORDS)? == 2 << 16 | Op::Capability as u32).then_some(())?;
    let mut end = HEADER_WORDS;
    while let Some(first) = word(end).filter(|first| first & 0xffff != Op::Function as u32 && first >> 16 > 0)
    {
        // The next module's magic number is no instruction, so even damage can't make the search take long.
        if first == spirv::MAGIC_NUMBER || 4 * end > pcreplay_formats::limits::SPIRV_BYTES {
            break;
        }
        end += (first >> 16) as usize;
    }
    Some(&bytes[..bytes.len().min(4 * (end + 1))])
}
