//! The pages of an allocation that some of its resources cover. A change costs only as much as that resource has pages.

use super::pages::PAGE;
use super::ranges::Ranges;
use std::ops::Range;

#[derive(Default)]
pub struct Coverage {
    /// How many resources cover each page.
    counts: Vec<u32>,
    pub pages: Ranges,
}

impl Coverage {
    /// Adds 1 or -1 to the count of each page that has some of `bytes`.
    pub fn change(&mut self, bytes: Range<u64>, by: i32) {
        if bytes.is_empty() {
            return;
        }
        let numbers = (bytes.start / PAGE) as usize..bytes.end.div_ceil(PAGE) as usize;
        self.counts.resize(self.counts.len().max(numbers.end), 0);
        let mut start = numbers.start as u64 * PAGE;
        let counts = &mut self.counts[numbers];
        counts.iter_mut().for_each(|count| *count = count.saturating_add_signed(by));
        for run in counts.chunk_by(|&a, &b| (a == 0) == (b == 0)) {
            let pages = start..start + run.len() as u64 * PAGE;
            start = pages.end;
            if run[0] == 0 { self.pages.remove(pages) } else { self.pages.add(pages) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_stays_covered_until_its_last_resource_goes() {
        let mut coverage = Coverage::default();
        [0..3 * PAGE + 1, PAGE + 5..PAGE + 6, 9 * PAGE..10 * PAGE]
            .into_iter()
            .for_each(|it| coverage.change(it, 1));
        assert_eq!(coverage.pages, [0..4 * PAGE, 9 * PAGE..10 * PAGE].into_iter().collect());
        coverage.change(0..3 * PAGE + 1, -1);
        assert_eq!(coverage.pages, [PAGE..2 * PAGE, 9 * PAGE..10 * PAGE].into_iter().collect());
    }
}
