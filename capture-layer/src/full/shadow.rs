//! Finds what changed in mapped memory, by comparing it with a copy.

use std::ops::Range;

/// Pages that are equal, as most are, cost one `memcmp` each.
const PAGE: usize = 4096;
/// Changes are found to this many bytes. It is small so that a change never carries along a stale neighbour
/// that the device is about to write.
const CELL: usize = 16;

/// Makes `shadow` equal to `mapped`, and gives the runs of bytes that differed.
pub fn catch_up(shadow: &mut [u8], mapped: &[u8]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut snapshot = [0; PAGE];
    for (page, (old, new)) in shadow.chunks_mut(PAGE).zip(mapped.chunks(PAGE)).enumerate() {
        if old == new {
            continue;
        }
        // Another thread may be writing, so the page is read once.
        let snapshot = &mut snapshot[..new.len()];
        snapshot.copy_from_slice(new);
        for (cell, (old, new)) in old.chunks(CELL).zip(snapshot.chunks(CELL)).enumerate() {
            let start = page * PAGE + cell * CELL;
            match runs.last_mut() {
                _ if old == new => {}
                Some(run) if run.end == start => run.end += new.len(),
                _ => runs.push(start..start + new.len()),
            }
        }
        old.copy_from_slice(snapshot);
    }
    runs
}

/// Joins ranges that touch or overlap. They come in order of their starts.
pub fn merged(ranges: impl Iterator<Item = Range<u64>>) -> Vec<Range<u64>> {
    let mut merged: Vec<Range<u64>> = Vec::new();
    for range in ranges {
        match merged.last_mut() {
            Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
            _ => merged.push(range),
        }
    }
    merged
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_changed_cells_are_reported_and_only_once() {
        let (mut shadow, mut mapped) = (vec![0; 2 * PAGE + 5], vec![0; 2 * PAGE + 5]);
        for at in [17, PAGE - 1, PAGE, 2 * PAGE + 4] {
            mapped[at] = 1;
        }
        let expected = [16..32, PAGE - CELL..PAGE + CELL, 2 * PAGE..2 * PAGE + 5];
        assert_eq!(catch_up(&mut shadow, &mapped), expected);
        assert_eq!(catch_up(&mut shadow, &mapped), []);
    }

    #[test]
    fn nested_and_touching_ranges_merge() {
        assert_eq!(merged([0..10, 2..4, 10..12, 20..21].into_iter()), [0..12, 20..21]);
    }
}
