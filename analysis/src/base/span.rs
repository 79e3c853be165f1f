//! Runs and sets of byte offsets.

use pcreplay_formats::Range;
use std::fmt;

/// The bytes from `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: u32,
    /// The byte after the last.
    pub end: u32,
}

impl Span {
    /// `size` bytes from `start`, as far as offsets go.
    pub fn sized(start: u32, size: u32) -> Self {
        Self { start, end: start.saturating_add(size) }
    }

    pub fn len(self) -> u32 {
        self.end.saturating_sub(self.start)
    }

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    pub fn contains(self, offset: u32) -> bool {
        self.start <= offset && offset < self.end
    }

    /// The bytes in both.
    pub fn within(self, other: Self) -> Self {
        Self { start: self.start.max(other.start), end: self.end.min(other.end) }
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.within(other).is_empty()
    }
}

impl From<&Range> for Span {
    fn from(range: &Range) -> Self {
        Self::sized(range.offset, range.size)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}..{}", self.start, self.end))
    }
}

/// A set of bytes, as spans that are in order and don't touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ByteSet(Vec<Span>);

impl ByteSet {
    pub fn spans(&self) -> &[Span] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it has a byte of `span`.
    pub fn overlaps(&self, span: Span) -> bool {
        self.0.get(self.0.partition_point(|own| own.end <= span.start)).is_some_and(|own| own.overlaps(span))
    }

    /// Its bytes that `other` lacks.
    pub fn without(&self, other: &Self) -> Self {
        let mut left = Vec::new();
        for &(mut span) in &self.0 {
            let first = other.0.partition_point(|hole| hole.end <= span.start);
            let end = span.end;
            for hole in other.0[first..].iter().take_while(|hole| hole.start < end) {
                left.push(Span { start: span.start, end: hole.start });
                span.start = hole.end;
            }
            left.push(span);
        }
        left.into_iter().collect()
    }
}

impl FromIterator<Span> for ByteSet {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        let mut spans: Vec<Span> = spans.into_iter().filter(|span| !span.is_empty()).collect();
        spans.sort_unstable();
        spans.dedup_by(|next, last| {
            let touches = next.start <= last.end;
            if touches {
                last.end = last.end.max(next.end);
            }
            touches
        });
        Self(spans)
    }
}

impl fmt::Display for ByteSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::base::some_of(self.0.iter().map(Span::to_string)))
    }
}
