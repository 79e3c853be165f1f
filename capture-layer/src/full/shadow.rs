//! Finds what changed in mapped memory, by comparing it with a copy.

use std::alloc::{Layout, alloc_zeroed};
use std::io;
use std::ops::Range;
use std::ptr::NonNull;

/// Pages that are equal, as most are, cost one `memcmp` each.
const PAGE: usize = 4096;
/// Changes are found to this many bytes.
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

/// A shadow of memory that was never written. Unlike `vec!`, it doesn't abort the program if there is no room.
pub fn zeroed(length: usize) -> io::Result<Vec<u8>> {
    let no_room = || io::Error::other(format!("there is no memory for a copy of {length} mapped bytes"));
    let layout = Layout::array::<u8>(length.max(1)).map_err(|_| no_room())?;
    // SAFETY: the layout is not empty.
    let bytes = NonNull::new(unsafe { alloc_zeroed(layout) }).ok_or_else(no_room)?;
    // SAFETY: they come from the global allocator with that layout, and are all set.
    Ok(unsafe { Vec::from_raw_parts(bytes.as_ptr(), length, layout.size()) })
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
}
