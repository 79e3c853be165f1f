//! Lists a trace's chunks: `cargo run -p pcreplay-formats --example list_chunks -- trace.bin`

use pcreplay_formats::{Found, Reader};
use std::io::{Write, stdout};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut reader = Reader::open(std::env::args_os().nth(1).ok_or("usage: list_chunks TRACE")?)?;
    let mut offset = Reader::FIRST_CHUNK;
    loop {
        offset = match reader.find(offset)? {
            Found::Chunk(header) => {
                let state = if reader.payload(&header).is_ok() { "" } else { ", damaged" };
                writeln!(
                    stdout(),
                    "{offset:>10}  {}  {} bytes{state}",
                    header.kind.0.escape_ascii(),
                    header.length
                )?;
                header.end()
            }
            Found::Garbage { resume } => {
                writeln!(stdout(), "{offset:>10}  no chunk for {} bytes", resume - offset)?;
                resume
            }
            Found::End => return Ok(()),
        }
    }
}
