//! Full traces that were cut short, damaged or forged.

use crate::common::{Driver, Finish, Sandbox, client};
use crate::picture::{self, Pictures};
use crate::{canvas, demo, paint};
use pcreplay_formats::{ChunkHeader, ChunkKind, Found, Header, Reader, Writer};

pub fn chunks(trace: &[u8]) -> Vec<ChunkHeader> {
    let mut reader = Reader::from_bytes(trace.to_vec()).unwrap();
    let mut find =
        |offset| if let Found::Chunk(header) = reader.find(offset).unwrap() { Some(header) } else { None };
    std::iter::successors(find(Reader::FIRST_CHUNK), |header| find(header.end())).collect()
}

pub fn is_full_chunk(header: &ChunkHeader) -> bool {
    [ChunkKind::CALLS, ChunkKind::RESOURCE].contains(&header.kind)
}

/// What a call or resource chunk holds, unpacked.
pub fn records(trace: &[u8], header: ChunkHeader) -> Vec<u8> {
    let payload = Reader::from_bytes(trace.to_vec()).unwrap().payload(&header).unwrap();
    zstd::decode_all(&payload[12..]).or_else(|_| lz4_flex::decompress_size_prepended(&payload[8..])).unwrap()
}

/// Whatever pictures a replay gives must be the program's first ones. Says how many it gave.
#[track_caller]
fn right_pictures(sandbox: &Sandbox, own: &Pictures) -> usize {
    let pictures = picture::take(sandbox, "shots");
    assert!(pictures.iter().eq(own.iter().take(pictures.len())));
    pictures.len()
}

#[test]
fn a_killed_program_leaves_every_frame_that_it_submitted() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    assert_ne!(sandbox.capture_client("--full", "flood 9 50").env("KILL_AFTER", "4").finish().status, 0);
    picture::validated(&sandbox, "trace.bin --screenshots shots")
        .expect(0)
        .remarks("incomplete")
        .prints("Drew 4 frames");
}

#[test]
fn a_full_disk_harms_neither_the_program_nor_the_frames_before_it() {
    let (sandbox, own) = paint::capture(Driver::Lavapipe, "", "addresses");
    let submits =
        chunks(&sandbox.read("trace.bin")).into_iter().filter(|header| header.kind == ChunkKind::SUBMIT);
    let room = submits.map(|header| header.offset).nth(3).unwrap();
    // The program's own pictures are 4096 bytes each.
    assert!(room > 4096);
    let mut command = sandbox.pcreplay(&format!("capture --full -o small.bin -- prlimit --fsize={room}"));
    let ran =
        command.args([client(), "paint", "addresses"]).env("MESA_SHADER_CACHE_DISABLE", "true").finish();
    assert_eq!(ran.stderr.matches("recording has stopped").count(), 1, "{ran:?}");
    assert_eq!(paint::own_pictures(&sandbox), own);
    sandbox.run("small.bin --screenshots shots").expect(0).remarks("incomplete");
    assert!((2..=4).contains(&right_pictures(&sandbox, &own)));
}

#[test]
fn a_trace_cut_anywhere_draws_the_frames_before_the_cut() {
    let (sandbox, own) = demo::capture("--full");
    let trace = sandbox.read("trace.bin");
    let mut counts = Vec::new();
    for header in chunks(&trace).iter().filter(|header| is_full_chunk(header)) {
        sandbox.write("cut.bin", &trace[..header.end() as usize - 1]);
        let ran = sandbox.run("cut.bin --screenshots shots").remarks("incomplete");
        assert!(matches!(ran.status, 0 | 1), "{ran:?}");
        counts.push(right_pictures(&sandbox, &own));
    }
    assert!(counts.is_sorted() && counts.first() == Some(&0) && counts.last() == Some(&3), "{counts:?}");
}

#[test]
fn a_damaged_chunk_ends_the_replay_and_spares_the_verdicts() {
    let (sandbox, own) = paint::capture(Driver::Lavapipe, "", "linear-image");
    let trace = sandbox.read("trace.bin");
    let mut counts = Vec::new();
    for header in chunks(&trace).iter().filter(|header| is_full_chunk(header)) {
        let mut damaged = trace.clone();
        damaged[header.end() as usize - 2] ^= 0x10;
        sandbox.write("damaged.bin", damaged);
        sandbox.run("damaged.bin --screenshots shots").expect(2).remarks("damaged");
        counts.push(right_pictures(&sandbox, &own));
        sandbox.run("check damaged.bin").prints("6 valid");
    }
    assert!(counts.is_sorted() && counts.first() == Some(&0) && counts.last() == Some(&6), "{counts:?}");
}

#[test]
#[ignore = "needs --all-drivers"]
fn a_pipeline_for_a_subpass_that_its_pass_lacks_never_reaches_the_driver() {
    let sandbox = Sandbox::new(Driver::Null);
    canvas::command(&sandbox, Driver::Null, "", "missing_subpass").finish().expect(0);
    sandbox.run("trace.bin --screenshots shots").expect(2).remarks("lacks its subpass");
}

/// Traces of only the SPIR-V, call and resource chunks, each with one byte of its records changed under a right CRC.
fn forgeries(trace: &[u8], count: usize) -> impl Iterator<Item = Vec<u8>> {
    let unpack = |header: ChunkHeader| (header.kind, records(trace, header));
    let sound: Vec<_> = chunks(trace).into_iter().filter(is_full_chunk).map(unpack).collect();
    let codes = chunks(trace).into_iter().filter(|header| header.kind == ChunkKind::CODE);
    let codes: Vec<_> =
        codes.map(|it| Reader::from_bytes(trace.to_vec()).unwrap().payload(&it).unwrap()).collect();
    let length: usize = sound.iter().map(|chunk| chunk.1.len()).sum();
    (0..count).map(move |round| {
        let mut forged = sound.clone();
        let byte = forged.iter_mut().flat_map(|chunk| &mut chunk.1).nth(round * 7919 % length).unwrap();
        *byte = [0, 1, 0x7f, 0xff, byte.wrapping_add(1), *byte ^ 0x80, byte.wrapping_sub(1)][round % 7];
        let mut writer = Writer::new(Vec::new(), Header::new(true));
        codes.iter().for_each(|code| writer.opaque(ChunkKind::CODE, code).unwrap());
        for (sequence, (kind, records)) in (0u64..).zip(forged) {
            writer
                .opaque(
                    kind,
                    &[&sequence.to_le_bytes()[..], &lz4_flex::compress_prepend_size(&records)].concat(),
                )
                .unwrap();
        }
        writer.finish().unwrap();
        writer.into_output()
    })
}

#[test]
fn forged_records_are_read_without_a_panic() {
    let (sandbox, _) = paint::capture(Driver::Lavapipe, "", "addresses");
    let is_refused = |trace| pcreplay_frame_replayer::verify(&Reader::from_bytes(trace).unwrap()).is_err();
    let refused =
        forgeries(&sandbox.read("trace.bin"), 3000).map(is_refused).filter(|&refused| refused).count();
    assert!((150..2700).contains(&refused), "{refused}");
}

/// A real driver may crash on a forged shader. This one runs none, so any crash is replay's own.
#[test]
#[ignore = "needs --all-drivers"]
fn forged_records_are_played_without_a_crash() {
    let (mut sandbox, _) = paint::capture(Driver::Lavapipe, "", "linear-image");
    sandbox.switch_to(Driver::Null);
    let rounds = std::env::var("FORGERIES").map_or(300, |count| count.parse().unwrap());
    let mut refused = 0;
    for (round, forged) in forgeries(&sandbox.read("trace.bin"), rounds).enumerate() {
        sandbox.write("forged.bin", forged);
        let ran = sandbox.run("forged.bin --screenshots shots");
        assert!(matches!(ran.status, 0 | 2), "round {round}: {ran:?}");
        refused += usize::from(ran.status == 2);
    }
    assert!((rounds / 10..rounds * 9 / 10).contains(&refused), "{refused}");
}

#[test]
fn a_kernel_that_agrees_to_track_writes_and_then_reports_none_costs_no_picture() {
    let sandbox = Sandbox::new(Driver::Lavapipe);
    let source = crate::common::repository("tests/fixtures/programs/blind_tracking.c");
    sandbox.command("gcc").args(["-shared", "-fPIC", "-o", "blind.so"]).arg(source).finish().expect(0);
    let mut capture = canvas::command(&sandbox, Driver::Lavapipe, "", "large_mappings");
    capture.env("LD_PRELOAD", sandbox.path("blind.so")).finish().expect(0);
    assert_eq!(picture::replay(&sandbox, "trace.bin", 0), canvas::own_pictures(&sandbox));
}
