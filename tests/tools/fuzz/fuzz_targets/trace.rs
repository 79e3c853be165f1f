//! Opens any bytes as a trace, and does with it all that the subcommands do.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pcreplay_analysis::{DrawBuffers, Edit, Groups, Keep, ShaderSource, Summary, Trace, diff, rewrite};
use pcreplay_formats::{Error, Frames, Reader, Result};

/// A few bytes can rightly execute millions of commands, which would only slow the search.
const MOST_COMMANDS: u64 = 2000;

/// Gives each chunk the CRCs that a hostile writer would, so that mutations reach the decoders.
fn seal(bytes: &mut [u8]) {
    let mut offset = Reader::FIRST_CHUNK as usize;
    while let Some((header, rest)) = bytes.get_mut(offset..).and_then(<[u8]>::split_first_chunk_mut::<16>) {
        let length = u32::from_le_bytes(header.as_chunks().0[1]) as usize;
        let Some(payload) = rest.get(..length) else { break };
        header[8..12].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
        let covered = [&header[..12], &(offset as u64).to_le_bytes()].concat();
        header[12..].copy_from_slice(&crc32fast::hash(&covered).to_le_bytes());
        offset += 16 + length;
    }
}

fn exercise(bytes: Vec<u8>) -> Result<()> {
    let trace = Trace::read(Reader::from_bytes(bytes)?)?;
    let (mut walker, mut last, mut last_draw) = (trace.walk(), None, None);
    for _ in 0..MOST_COMMANDS {
        let Some(step) = walker.step()? else { break };
        assert!(last.replace(step.number) < Some(step.number), "numbers only rise");
        let words = step.problems().into_iter().flat_map(|problem| [problem.what(), problem.fix]);
        assert!(!words.chain([step.label()]).any(|text| text.contains(char::is_control)));
        if let Some(draw) = step.draw() {
            draw.words(|word| assert_ne!(word.mask, 0));
            last_draw = Some(step.number);
        }
    }
    if trace.totals().commands > MOST_COMMANDS {
        return Ok(());
    }
    Summary::of(&trace)?.findings();
    trace.command_of_draw(1)?;
    let frames = Frames { first: 2, last: 3 };
    let mut edits = Vec::new();
    if let Some(command) = last_draw {
        DrawBuffers::at(&trace, command)?;
        edits.extend(Edit::fix(&trace, command));
        edits.extend(Edit::set(&trace, command, "@0", "1").into_iter().flatten());
        rewrite(&trace, Keep::Draw(command), ShaderSource::Drop, &[], Vec::new())?;
    }
    rewrite(&trace, Keep::Frames { frames, light: true }, ShaderSource::Drop, &[], Vec::new())?;
    let mut copy = Vec::new();
    rewrite(&trace, Keep::ALL, ShaderSource::Drop, &edits, &mut copy)?;
    let mut groups = Groups::default();
    diff([&trace, &Trace::read(Reader::from_bytes(copy)?)?], 0.5, |difference| {
        groups.add(&difference);
        Ok::<(), Error>(())
    })?;
    groups.finish();
    Ok(())
}

fuzz_target!(|data: &[u8]| {
    let mut bytes = data.to_vec();
    // One length in eight keeps its broken CRCs, for the reader's search for the next chunk.
    if bytes.len() % 8 != 7 {
        seal(&mut bytes);
    }
    let _ = exercise(bytes);
});
