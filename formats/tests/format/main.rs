//! The trace format, from its writer to its reader.

mod golden;
mod round_trip;

use pcreplay_formats::{ChunkKind, Command, Decoder, Found, Reader};

/// All that a trace holds, a line for each event, command and other chunk.
fn listing(bytes: Vec<u8>) -> Vec<String> {
    let (mut reader, mut offset, mut lines) =
        (Reader::from_bytes(bytes).unwrap(), Reader::FIRST_CHUNK, Vec::new());
    while let Found::Chunk(header) = reader.find(offset).unwrap() {
        match header.kind {
            ChunkKind::EVENTS => {
                let events = reader.events(&header).unwrap();
                lines.extend(
                    (events.first_command..)
                        .zip(events.events)
                        .map(|(number, event)| format!("{number} {event:?}")),
                );
            }
            ChunkKind::CODE => {
                let (id, code) = reader.code(&header).unwrap();
                lines.push(format!("{id:?} {:?}", code.as_ref()));
            }
            ChunkKind::BLOCK => {
                decode(&reader.payload(&header).unwrap(), |command| lines.push(format!("{command:?}")))
            }
            ChunkKind::RECORDING => lines.push(format!("{offset}: {:?}", reader.recording(offset).unwrap())),
            ChunkKind::SUBMIT => lines.push(format!("{:?}", reader.submit(&header).unwrap())),
            kind => {
                lines.push(format!("{} {:?}", kind.0.escape_ascii(), &reader.payload(&header).unwrap()[..]))
            }
        }
        offset = header.end();
    }
    assert_eq!(offset, reader.length());
    lines
}

fn decode(block: &[u8], mut each: impl FnMut(Command<'_>)) {
    let mut decoder = Decoder::default();
    decoder.start(block.to_vec().into());
    while !decoder.is_done() {
        each(decoder.command().expect("the block is well formed"));
    }
}
