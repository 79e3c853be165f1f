//! A trace that is cut or damaged never shows what the whole one wouldn't.

use crate::builder::open;
use crate::model::outcome;
use pcreplay_analysis::{Summary, Trace, What};

/// A real capture, with secondaries, labels, names, addresses and a recording that runs twice.
const GOLDEN: &[u8] = include_bytes!("../../../tests/fixtures/golden/format-1.bin");

/// A line for each step: its number, the command, and all that is concluded of it.
fn steps(trace: &Trace) -> Vec<String> {
    let (mut walker, mut lines) = (trace.walk(), Vec::new());
    while let Some(step) = walker.step().unwrap() {
        let judged = step.draw().map(|draw| (draw.number, outcome(&draw)));
        let place = if matches!(step.what, What::Event(_)) { None } else { Some((step.frame, step.label())) };
        lines.push(format!(
            "{} {:?} {place:?} {judged:?} {:?}",
            step.number,
            step.what,
            step.rules().collect::<Vec<_>>()
        ));
    }
    lines
}

/// Where each chunk that carries command numbers ends.
fn boundaries() -> Vec<usize> {
    let (mut ends, mut offset) = (Vec::new(), 20);
    while let Some(header) = GOLDEN.get(offset..offset + 16) {
        offset += 16 + u32::from_le_bytes(header.as_chunks().0[1]) as usize;
        ends.extend([b"EVTS", b"SUBM"].iter().any(|kind| header.starts_with(*kind)).then_some(offset));
    }
    ends
}

#[test]
fn a_cut_at_any_byte_gives_all_that_came_before() {
    let (whole, ends, mut before) = (steps(&open(GOLDEN.to_vec()).unwrap()), boundaries(), 0);
    for length in 0..GOLDEN.len() {
        let Ok(trace) = open(GOLDEN[..length].to_vec()) else {
            assert!(length < 20);
            continue;
        };
        let shown = steps(&trace);
        assert!(
            whole.starts_with(&shown) && !trace.is_finished() && trace.damage().next().is_none(),
            "cut at {length}"
        );
        assert_eq!(shown.len() > before, ends.contains(&length), "cut at {length}");
        before = shown.len();
    }
    assert_eq!(before, whole.len());
}

#[test]
fn a_flipped_bit_in_any_byte_is_caught_and_changes_no_verdict() {
    let (whole, mut survivors) = (steps(&open(GOLDEN.to_vec()).unwrap()), 0);
    for at in 0..GOLDEN.len() {
        let mut bytes = GOLDEN.to_vec();
        bytes[at] ^= 1 << (at % 8);
        let Ok(trace) = open(bytes) else {
            assert!(at < 20);
            continue;
        };
        let damage = Summary::of(&trace)
            .unwrap()
            .damage()
            .next()
            .unwrap_or_else(|| panic!("byte {at} went unnoticed"));
        assert!((damage.offset..damage.offset + 2000).contains(&(at as u64)), "byte {at}: {damage}");
        let shown = steps(&trace);
        assert_eq!(shown.iter().find(|line| !whole.contains(line)), None, "byte {at}");
        survivors += usize::from(shown.last() == whole.last());
    }
    assert!(survivors > GOLDEN.len() * 9 / 10, "the reader went on to the end in only {survivors} cases");
}
