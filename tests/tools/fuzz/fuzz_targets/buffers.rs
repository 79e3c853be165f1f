//! Dispatches any bytes as a shader, and reads its buffers by the types that it declares.
#![no_main]

#[path = "../../../../analysis/tests/analysis/builder.rs"]
mod builder;

use libfuzzer_sys::fuzz_target;
use pcreplay_analysis::{BufferContents, DrawBuffers, Part, PartKind, Path, ReadBuffer, UsedBuffer};

const BUFFER_BYTES: usize = 300;
/// Addresses may lead round in a circle.
const MOST_BUFFERS: usize = 8;

/// Puts a part and the first and last of those inside it into words, and collects what their addresses lead to.
fn visit(all: &DrawBuffers, read: &ReadBuffer, part: Part<'_>, path: Path, targets: &mut Vec<UsedBuffer>) {
    let (root, contents) = read.root().unwrap();
    let words = [root.name_of(&path), part.type_name().into(), all.text(part, &contents.before)];
    assert!(!words.concat().contains(char::is_control));
    for is_forward in [true, false] {
        let found = root.find_difference(contents.versions(), Some(&path), is_forward);
        assert!(found.is_none_or(|found| (found > path) == is_forward));
        root.find_not_finite(contents.versions(), Some(&path), is_forward);
    }
    match part.kind() {
        PartKind::Array => drop(read.summary(part)),
        PartKind::Address => targets.extend(all.follow(read, &path)),
        _ => {}
    }
    for place in (0..part.count()).filter(|&place| place < 4 || place + 1 == part.count()) {
        visit(all, read, part.child(place).unwrap(), [&path[..], &[place]].concat(), targets);
    }
}

fuzz_target!(|data: &[u8]| {
    let all = builder::dispatched(data.to_vec());
    // Any float is a NaN before, and every byte changes.
    let [before, after] = [0xff, 1].map(|byte| vec![byte; BUFFER_BYTES].into());
    let contents = BufferContents { size: BUFFER_BYTES as u64, before, changed: Some(after) };
    let mut waiting = all.buffers.clone();
    for _ in 0..MOST_BUFFERS {
        let Some(buffer) = waiting.pop() else { break };
        let read = ReadBuffer { buffer, contents: Ok(contents.clone()), original: None };
        assert!(!read.buffer.label().contains(char::is_control));
        if let Some((root, _)) = read.root() {
            visit(&all, &read, root, Path::new(), &mut waiting);
        }
    }
});
