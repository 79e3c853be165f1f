//! Sets of byte offsets.

use std::ops::Range;

/// Ranges in order, of which none is empty and no two touch.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ranges(Vec<Range<u64>>);

impl FromIterator<Range<u64>> for Ranges {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut all: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        all.sort_by_key(|range| range.start);
        all.dedup_by(|next, last| {
            let joins = next.start <= last.end;
            if joins {
                last.end = last.end.max(next.end);
            }
            joins
        });
        Self(all)
    }
}

impl From<Range<u64>> for Ranges {
    fn from(range: Range<u64>) -> Self {
        Self::from_iter([range])
    }
}

impl IntoIterator for Ranges {
    type Item = Range<u64>;
    type IntoIter = std::vec::IntoIter<Range<u64>>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl Ranges {
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().cloned()
    }

    pub fn add(&mut self, range: Range<u64>) {
        let places = self.0.partition_point(|it| it.end < range.start)
            ..self.0.partition_point(|it| it.start <= range.end);
        if !range.is_empty() {
            let whole = self.0[places.clone()]
                .iter()
                .fold(range, |all, it| all.start.min(it.start)..all.end.max(it.end));
            self.0.splice(places, [whole]);
        }
    }

    pub fn remove(&mut self, range: Range<u64>) {
        let places = self.0.partition_point(|it| it.end <= range.start)
            ..self.0.partition_point(|it| it.start < range.end);
        if !range.is_empty() && !places.is_empty() {
            let ends = [self.0[places.start].start..range.start, range.end..self.0[places.end - 1].end];
            self.0.splice(places, ends.into_iter().filter(|it| !it.is_empty()));
        }
    }

    /// The parts that lie in `bounds`.
    pub fn within(&self, bounds: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let rest = &self.0[self.0.partition_point(|range| range.end <= bounds.start)..];
        let cut = rest.iter().map(move |range| range.start.max(bounds.start)..range.end.min(bounds.end));
        cut.take_while(|range| !range.is_empty())
    }

    pub fn overlaps(&self, range: Range<u64>) -> bool {
        self.within(range).next().is_some()
    }

    /// The same, with the gaps between its ranges filled where they have at most that many bytes.
    pub fn with_gaps_up_to(&self, bytes: u64) -> Self {
        let gaps = self.0.windows(2).map(|pair| pair[0].end..pair[1].start);
        gaps.filter(|gap| gap.end - gap.start <= bytes).chain(self.iter()).collect()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.0.iter().flat_map(|range| other.within(range.clone())).collect()
    }

    pub fn without(&self, other: &Self) -> Self {
        let mut left = Vec::new();
        for range in &self.0 {
            let mut start = range.start;
            other
                .within(range.clone())
                .for_each(|hole| left.push(std::mem::replace(&mut start, hole.end)..hole.start));
            left.push(start..range.end);
        }
        left.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_and_touching_ranges_merge() {
        assert_eq!(Ranges::from_iter([20..21, 0..10, 2..4, 10..12, 30..30]).0, [0..12, 20..21]);
    }

    #[test]
    fn a_difference_keeps_what_only_the_first_has() {
        let (first, second) = (Ranges::from_iter([0..10, 20..30]), Ranges::from_iter([0..2, 4..6, 9..25]));
        assert_eq!(first.without(&second).0, [2..4, 6..9, 25..30]);
        let mut third = first.clone();
        second.iter().for_each(|range| third.remove(range));
        assert_eq!(third, first.without(&second));
        second.iter().for_each(|range| third.add(range));
        assert_eq!(third, (0..30).into());
    }
}
