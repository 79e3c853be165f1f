//! What replay's memory will hold, page by page: a hash of each page, and a copy of those that changed last.

use pcreplay_calls::Id;
use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use twox_hash::XxHash3_64;

pub const PAGE: u64 = 4096;
/// Where a page has a copy, its changes are found to this many bytes.
const CELL: usize = 16;
/// The hash of a page that replay still has zeros in.
const UNTOUCHED: u64 = 0;
pub static ZEROS: [u8; PAGE as usize] = [0; PAGE as usize];

/// `bytes`, grown to whole pages.
pub fn whole_pages(bytes: Range<u64>) -> Range<u64> {
    bytes.start / PAGE * PAGE..bytes.end.checked_next_multiple_of(PAGE).unwrap_or(u64::MAX)
}

/// The part of `bytes` in each page.
pub fn by_page(bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    split(bytes, PAGE)
}

/// `bytes`, cut at each multiple of `size`.
pub fn split(bytes: Range<u64>, size: u64) -> impl Iterator<Item = Range<u64>> {
    let starts = (bytes.start / size * size..bytes.end).step_by(size as usize);
    starts
        .map(move |start| start.max(bytes.start)..(start + size).min(bytes.end))
        .filter(|part| !part.is_empty())
}

/// The copies of all of a device's allocations, by allocation and page. The oldest make room for new ones.
#[derive(Default)]
pub struct Copies {
    pages: HashMap<(Id, u64), Copied>,
    order: VecDeque<(Id, u64)>,
    /// The bytes of all allocations that the host can reach.
    pub reachable_bytes: u64,
}

struct Copied {
    /// The copy counts only while the page has this hash.
    hash: u64,
    bytes: Box<[u8; PAGE as usize]>,
}

impl Copies {
    fn keep(&mut self, key: (Id, u64), hash: u64, bytes: &[u8]) {
        let room = ((4 << 20) + self.reachable_bytes / 16) / PAGE;
        let mut spare = None;
        if !self.pages.contains_key(&key) {
            while self.order.len() as u64 >= room {
                spare = self.order.pop_front().and_then(|oldest| self.pages.remove(&oldest));
            }
            self.order.push_back(key);
        }
        let copy = self
            .pages
            .entry(key)
            .or_insert_with(|| spare.unwrap_or_else(|| Copied { hash, bytes: Box::new(ZEROS) }));
        copy.hash = hash;
        copy.bytes[..bytes.len()].copy_from_slice(bytes);
    }
}

/// One allocation's pages.
pub struct Pages {
    memory: Id,
    /// It grows as far as pages have been looked at.
    hashes: Vec<u64>,
}

/// A mapping may have only a part of a page, so the place counts too.
fn hash(offset: u64, bytes: &[u8]) -> u64 {
    XxHash3_64::oneshot_with_seed(offset % PAGE, bytes).max(UNTOUCHED + 1)
}

impl Pages {
    pub fn new(memory: Id) -> Self {
        Self { memory, hashes: Vec::new() }
    }

    fn hash_at(&mut self, offset: u64) -> &mut u64 {
        let page = (offset / PAGE) as usize;
        self.hashes.resize(self.hashes.len().max(page + 1), UNTOUCHED);
        &mut self.hashes[page]
    }

    /// Notes that replay gets all of these bytes, which lie in one page.
    pub fn set(&mut self, offset: u64, bytes: &[u8]) {
        *self.hash_at(offset) = hash(offset, bytes);
    }

    /// Whether replay has these bytes, which lie in one page.
    pub fn has(&self, offset: u64, bytes: &[u8]) -> bool {
        match self.hashes.get((offset / PAGE) as usize).copied().unwrap_or(UNTOUCHED) {
            UNTOUCHED => *bytes == ZEROS[..bytes.len()],
            known => known == hash(offset, bytes),
        }
    }

    /// Notes that replay is about to get these bytes, which lie in one page, and gives the runs of them that it lacks.
    pub fn update(&mut self, copies: &mut Copies, offset: u64, bytes: &[u8]) -> Vec<Range<usize>> {
        if *self.hash_at(offset) == UNTOUCHED && self.has(offset, bytes) {
            return Vec::new();
        }
        let (key, now) = ((self.memory, offset / PAGE), hash(offset, bytes));
        let old = match std::mem::replace(self.hash_at(offset), now) {
            before if before == now => return Vec::new(),
            UNTOUCHED => Some(&ZEROS),
            before => copies.pages.get(&key).filter(|copy| copy.hash == before).map(|copy| &*copy.bytes),
        };
        let is_whole = bytes.len() as u64 == PAGE;
        let runs = old
            .filter(|&old| is_whole || std::ptr::eq(old, &ZEROS))
            .map(|old| differences::<CELL>(old, bytes));
        if is_whole {
            copies.keep(key, now, bytes);
        }
        runs.unwrap_or_else(|| std::iter::once(0..bytes.len()).collect())
    }
}

/// The runs of cells, each of `SIZE` bytes, in which `new` differs from the start of `old`.
pub fn differences<const SIZE: usize>(old: &[u8], new: &[u8]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    let (cells, rest) = new.as_chunks::<SIZE>();
    let changes = old.as_chunks().0.iter().zip(cells).map(|(old, new)| old != new);
    for (start, _) in (0..)
        .step_by(SIZE)
        .zip(changes.chain([*rest != old[new.len() - rest.len()..new.len()]]))
        .filter(|cell| cell.1)
    {
        let end = new.len().min(start + SIZE);
        match runs.last_mut() {
            Some(run) if run.end == start => run.end = end,
            _ => runs.push(start..end),
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_with_a_copy_gives_its_changed_cells_and_one_without_gives_all() {
        let (mut pages, mut copies, mut bytes) = (Pages::new(1), Copies::default(), ZEROS);
        assert_eq!(pages.update(&mut copies, 0, &bytes), []);
        (bytes[17], bytes[4095]) = (1, 1);
        assert_eq!(pages.update(&mut copies, 0, &bytes), [16..32, 4080..4096]);
        assert_eq!(pages.update(&mut copies, 0, &bytes), []);
        (bytes[17], bytes[100]) = (0, 1);
        assert_eq!(pages.update(&mut copies, 0, &bytes), [16..32, 96..112]);
        (1..2000).for_each(|page| drop(pages.update(&mut copies, page * PAGE, &bytes)));
        assert_eq!(copies.pages.len(), 1024);
        assert_eq!(pages.update(&mut copies, 0, &ZEROS).pop(), Some(0..4096));
    }
}
