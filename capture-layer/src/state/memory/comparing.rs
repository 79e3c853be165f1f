//! Finds the changed pages of a large mapping on several cores. One core reads far less than the memory can deliver.

use super::Mapping;
use super::pages::{PAGE, Pages, split};
use super::ranges::Ranges;
use crate::os;
use std::sync::atomic::{AtomicUsize, Ordering};

/// For less, starting a thread costs a good part of what it saves.
const LEAST_THREAD_BYTES: u64 = 4 << 20;
const MOST_THREADS: usize = 8;
/// What a thread takes at a time.
const PIECE_BYTES: u64 = 256 * PAGE;

/// How many threads are worth starting for these bytes, beside the calling one.
pub fn helpers_for(bytes: &Ranges) -> usize {
    match bytes.bytes() / LEAST_THREAD_BYTES {
        0 | 1 => 0,
        worthwhile => (worthwhile as usize).min(MOST_THREADS).min(os::cores()) - 1,
    }
}

/// The pages of `ranges` that have changed.
pub fn changed_pages(mapping: &Mapping, pages: &Pages, ranges: &Ranges, helpers: usize) -> Ranges {
    let pieces: Vec<_> = ranges.iter().flat_map(|run| split(run, PIECE_BYTES)).collect();
    let next = AtomicUsize::new(0);
    let compare = || -> Ranges {
        let mut changed = Vec::new();
        while let Some(piece) = pieces.get(next.fetch_add(1, Ordering::Relaxed)) {
            mapping.read_pages(&piece.clone().into(), |offset, bytes| {
                changed.extend((!pages.has(offset, bytes)).then(|| offset..offset + bytes.len() as u64))
            });
        }
        changed.into_iter().collect()
    };
    os::run_with_helpers(helpers, compare).iter().flat_map(Ranges::iter).collect()
}

#[cfg(test)]
mod tests {
    use super::super::pages::by_page;
    use super::*;

    #[test]
    fn any_number_of_threads_finds_each_changed_page_of_the_runs() {
        let (start, end) = (100, 3 * PIECE_BYTES + 200);
        let mut memory = vec![1_u8; end as usize];
        let mut pages = Pages::new(1);
        by_page(start..end)
            .for_each(|page| pages.set(page.start, &memory[page.start as usize..page.end as usize]));
        for offset in [start, PIECE_BYTES - 1, PIECE_BYTES, 2 * PIECE_BYTES, end - 1] {
            memory[offset as usize] = 2;
        }
        // SAFETY: the vector has these bytes, and outlives the mapping.
        let mapping = unsafe { Mapping::new(memory[start as usize..].as_ptr(), start..end) };
        let runs = [start..2 * PIECE_BYTES, 2 * PIECE_BYTES + PAGE..end].into_iter().collect();
        let changed = [start..PAGE, PIECE_BYTES - PAGE..PIECE_BYTES + PAGE, 3 * PIECE_BYTES..end];
        for helpers in [0, 1, 7] {
            assert_eq!(
                changed_pages(&mapping, &pages, &runs, helpers),
                changed.clone().into_iter().collect()
            );
        }
    }
}
