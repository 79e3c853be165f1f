//! Finds what changed in mapped memory, by comparing it with a copy, which is called its shadow.

use super::Mapping;
use std::alloc::{Layout, alloc_zeroed};
use std::io;
use std::ops::Range;
use std::ptr::NonNull;

/// Pages that are equal, as most are, cost one `memcmp` each.
const PAGE: usize = 4096;
/// Changes are found to this many bytes.
const CELL: usize = 16;

/// Makes `shadow` equal to the mapped bytes from `offset` on, and gives the runs of offsets at which they differed.
pub fn update(shadow: &mut [u8], mapping: &Mapping, offset: u64) -> Vec<Range<u64>> {
    let mut runs: Vec<Range<u64>> = Vec::new();
    let mut snapshot = [0; PAGE];
    for (page, old) in (offset..).step_by(PAGE).zip(shadow.chunks_mut(PAGE)) {
        if mapping.equals(page, old) {
            continue;
        }
        // Another thread may be writing, so the page is read once.
        let snapshot = &mut snapshot[..old.len()];
        mapping.read(page, snapshot);
        for (start, (old, new)) in (page..).step_by(CELL).zip(old.chunks(CELL).zip(snapshot.chunks(CELL))) {
            match runs.last_mut() {
                _ if old == new => {}
                Some(run) if run.end == start => run.end += new.len() as u64,
                _ => runs.push(start..start + new.len() as u64),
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
        // SAFETY: `mapped` outlives the mapping.
        let mapping = unsafe { Mapping::new(mapped.as_ptr(), 0..mapped.len() as u64) };
        assert_eq!(update(&mut shadow, &mapping, 0), expected.map(|run| run.start as u64..run.end as u64));
        assert_eq!(update(&mut shadow, &mapping, 0), []);
    }
}
