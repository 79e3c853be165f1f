//! The bytes that the program put in a buffer of descriptors, and when each page of them last changed.

use std::collections::BTreeMap;
use std::ops::Range;

const PAGE: u64 = 4096;

/// Only the pages that have held more than zeros are kept.
#[derive(Default)]
pub struct Contents {
    pages: BTreeMap<u64, (u64, Box<[u8; PAGE as usize]>)>,
    /// Counts the writes that changed something.
    pub version: u64,
}

/// Splits a range at the pages' edges: each page's number, its bytes in the range, and their place in the range.
fn pieces(range: Range<u64>) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    (range.start / PAGE..range.end.div_ceil(PAGE)).map(move |page| {
        let (start, end) = (range.start.max(page * PAGE), range.end.min((page + 1) * PAGE));
        let from = |origin: u64| (start - origin) as usize..(end - origin) as usize;
        (page, from(page * PAGE), from(range.start))
    })
}

impl Contents {
    /// It says whether that changed anything.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> bool {
        let mut has_changed = false;
        for (number, inside, given) in pieces(offset..offset + bytes.len() as u64) {
            let bytes = &bytes[given];
            let is_same = match self.pages.get(&number) {
                Some((_, page)) => page[inside.clone()] == *bytes,
                None => bytes.iter().all(|&byte| byte == 0),
            };
            if !is_same {
                let page = self.pages.entry(number).or_insert_with(|| (0, Box::new([0; PAGE as usize])));
                page.1[inside].copy_from_slice(bytes);
                (page.0, has_changed) = (self.version + 1, true);
            }
        }
        self.version += u64::from(has_changed);
        has_changed
    }

    pub fn read(&self, range: Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        for (number, inside, wanted) in pieces(range) {
            if let Some((_, page)) = self.pages.get(&number) {
                bytes[wanted].copy_from_slice(&page[inside]);
            }
        }
        bytes
    }

    /// The parts of `range` whose pages have changed since `version`.
    pub fn changed(&self, range: Range<u64>, version: u64) -> impl Iterator<Item = Range<u64>> {
        let numbers = if self.version > version && !range.is_empty() {
            range.start / PAGE..range.end.div_ceil(PAGE)
        } else {
            0..0
        };
        let changed = self.pages.range(numbers).filter(move |(_, page)| page.0 > version);
        changed.map(move |(number, _)| range.start.max(number * PAGE)..range.end.min((number + 1) * PAGE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_write_of_other_bytes_changes_a_page() {
        let mut contents = Contents::default();
        assert!(!contents.write(0, &[0; 5000]));
        assert!(contents.write(4095, &[1, 2]));
        let version = contents.version;
        assert!(contents.write(4094, &[0, 1, 3]));
        assert_eq!(contents.read(4094..4098), [0, 1, 3, 0]);
        assert_eq!(contents.changed(0..5000, 0).collect::<Vec<_>>(), [0..4096, 4096..5000]);
        assert!(contents.changed(0..5000, version).eq(std::iter::once(4096..5000)));
    }
}
