//! The trace format, from its writer to its reader.

mod golden;
mod round_trip;

use pcreplay_formats::{ChunkKind, Command, Decoder, Details, Found, Reader, SiteId};

/// All that a trace holds, a line for each event, command and other chunk.
fn listing(bytes: Vec<u8>) -> Vec<String> {
    let (mut reader, mut offset, mut lines) =
        (Reader::from_bytes(bytes).unwrap(), Reader::FIRST_CHUNK, Vec::new());
    while let Found::Chunk(header) = reader.find(offset).unwrap() {
        match header.kind {
            ChunkKind::EVENTS => {
                lines.extend(reader.events(&header).unwrap().events.iter().map(|it| match it.site {
                    SiteId::NONE => format!("{} {:?}", it.command, it.event),
                    site => format!("{} {:?} {site:?}", it.command, it.event),
                }));
            }
            ChunkKind::CODE => {
                let (id, code) = reader.code(&header).unwrap();
                lines.push(format!("{id:?} {:?}", &code[..]));
            }
            ChunkKind::BLOCK => {
                let mut decoder = Decoder::default();
                decoder.start(reader.payload(&header).unwrap());
                while let Some((command, details)) = decoder.command_with_details() {
                    let is_plain = details == Details::default();
                    lines.push(if is_plain {
                        format!("{command:?}")
                    } else {
                        format!("{command:?} {details:?}")
                    });
                }
                assert!(decoder.is_done());
            }
            ChunkKind::SITES => {
                lines.extend(reader.sites(&header).unwrap().iter().map(|record| format!("{record:?}")))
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
