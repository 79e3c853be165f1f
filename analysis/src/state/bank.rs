//! The push-constant bank: for each stage and byte, nothing or a value with the push that wrote it.
//!
//! It is kept as a list of the pushes that later ones have not wholly overwritten, oldest first. Most pushes only give
//! one of them new values. That leaves the bank's [shape](Bank::shape) as it was, so the rules need not look again.

use crate::base::Span;
use crate::catalog::CompatibilityClass;
use pcreplay_formats::{LayoutId, Mechanism, SiteId, Stage, Stages};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Push,
    FaultyPush,
    /// Generated commands. Only the GPU knows the value.
    Gpu,
    /// Nothing: generated commands wrote here, and have ended.
    Lapsed,
    /// A mechanism that the bank doesn't model may have written here.
    Unmodelled(Mechanism),
}

/// A push, or something else that changed the bank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Write {
    pub command: u64,
    pub layout: LayoutId,
    pub class: CompatibilityClass,
    /// The stages that it took effect for.
    pub stages: Stages,
    pub span: Span,
    pub source: Source,
    pub(crate) site: SiteId,
    /// Whether its site's callers have known variables.
    pub(crate) has_variables: bool,
}

impl Write {
    /// A write that comes from no known place.
    pub(crate) fn new(
        command: u64,
        layout: LayoutId,
        class: CompatibilityClass,
        stages: Stages,
        span: Span,
        source: Source,
    ) -> Self {
        Self { command, layout, class, stages, span, source, site: SiteId::NONE, has_variables: false }
    }

    /// Whether its value is in the trace.
    pub fn has_value(&self) -> bool {
        matches!(self.source, Source::Push | Source::FaultyPush)
    }

    /// Whether it is known to have gone through a layout with other ranges than `class`.
    pub(crate) fn is_incompatible_with(&self, class: CompatibilityClass) -> bool {
        self.class != class && !matches!(self.source, Source::Unmodelled(_))
    }
}

#[derive(Clone, Debug, Default)]
struct Data {
    bytes: Vec<u8>,
    /// Whether a draw has read any of them.
    is_read: bool,
}

/// A command buffer's push constants, or its push data. It never holds both.
#[derive(Clone, Debug, Default)]
pub struct Bank {
    writes: Vec<Write>,
    /// Each write's bytes. Those past the end of `writes` wait to be reused.
    data: Vec<Data>,
    shape: u64,
    /// How many writes were left after the last sweep.
    swept: usize,
}

impl Bank {
    /// Changes whenever a byte's writer changes in more than its value, command, layout handle or a site with no variables.
    pub(crate) fn shape(&self) -> u64 {
        self.shape
    }

    /// The writes that may not be wholly overwritten yet. Each comes after those that it overwrites in part.
    pub fn writes(&self) -> &[Write] {
        &self.writes
    }

    pub(crate) fn clear(&mut self) {
        self.writes.clear();
        self.swept = 0;
        self.shape += 1;
    }

    /// Drops every push. What an unmodelled mechanism may have written stays, since it could be of either kind.
    pub(crate) fn drop_pushes(&mut self) {
        self.retain(|_, write| matches!(write.source, Source::Unmodelled(_)));
        self.swept = 0;
        self.shape += 1;
    }

    /// Goes back to an earlier copy of itself.
    pub(crate) fn restore(&mut self, earlier: Self) {
        *self = Self { shape: self.shape + 1, ..earlier };
    }

    #[inline(always)]
    pub(crate) fn write(&mut self, new: Write, bytes: &[u8]) {
        if let Some(index) = self.writes.iter().rposition(|old| old.span.overlaps(new.span))
            && let old = &mut self.writes[index]
            && (old.span, old.stages, old.class, old.source) == (new.span, new.stages, new.class, new.source)
            && (old.site == new.site || !(old.has_variables || new.has_variables))
        {
            *old = new;
            self.data[index].bytes.copy_from_slice(bytes);
            self.data[index].is_read = false;
        } else if !new.span.is_empty() {
            self.reshape(new, bytes);
        }
    }

    fn reshape(&mut self, new: Write, bytes: &[u8]) {
        self.shape += 1;
        self.retain(|_, old| {
            old.span.within(new.span) != old.span || !old.stages.without(new.stages).is_empty()
        });
        if self.writes.len() > 2 * self.swept + 32 {
            self.sweep();
        }
        if self.data.len() == self.writes.len() {
            self.data.push(Data::default());
        }
        let data = &mut self.data[self.writes.len()];
        bytes.clone_into(&mut data.bytes);
        data.is_read = false;
        self.writes.push(new);
    }

    /// Drops the writes that several later ones hide between them.
    #[cold]
    fn sweep(&mut self) {
        let mut hidden =
            vec![Stages::NONE; self.writes.iter().map(|write| write.span.end).max().unwrap_or(0) as usize];
        let mut shows = vec![false; self.writes.len()];
        for (write, shows) in self.writes.iter().zip(&mut shows).rev() {
            for stages in &mut hidden[write.span.start as usize..write.span.end as usize] {
                *shows |= !write.stages.without(*stages).is_empty();
                *stages = *stages | write.stages;
            }
        }
        self.retain(|index, _| shows[index]);
        self.swept = self.writes.len();
    }

    fn retain(&mut self, keep: impl Fn(usize, &Write) -> bool) {
        let mut kept = 0;
        for index in 0..self.writes.len() {
            if keep(index, &self.writes[index]) {
                self.writes.swap(kept, index);
                self.data.swap(kept, index);
                kept += 1;
            }
        }
        self.writes.truncate(kept);
    }

    /// Splits `span` into runs with one writer each for `stage`, by its place in [`writes`](Self::writes).
    pub(crate) fn runs(&self, stage: Stage, mut span: Span) -> impl Iterator<Item = (Span, Option<usize>)> {
        std::iter::from_fn(move || {
            if span.is_empty() {
                return None;
            }
            let (mut run, mut writer) = (span, None);
            for (index, write) in
                self.writes.iter().enumerate().rev().filter(|write| write.1.stages.has(stage))
            {
                if write.span.contains(run.start) {
                    run.end = run.end.min(write.span.end);
                    writer = (write.source != Source::Lapsed).then_some(index);
                    break;
                } else if write.span.start > run.start {
                    run.end = run.end.min(write.span.start);
                }
            }
            span.start = run.end;
            Some((run, writer))
        })
    }

    /// The bytes of a write that has a value, over a span inside it.
    #[inline]
    pub(crate) fn bytes(&self, index: usize, span: Span) -> &[u8] {
        &self.data[index].bytes[(span.start - self.writes[index].span.start) as usize..]
            [..span.len() as usize]
    }

    /// Takes note that a draw reads a write, and returns whether it is the first to.
    pub(crate) fn mark_read(&mut self, index: usize) -> bool {
        !std::mem::replace(&mut self.data[index].is_read, true)
    }

    /// What last wrote a byte for a stage. `None` if it is unset.
    pub fn writer(&self, stage: Stage, offset: u32) -> Option<&Write> {
        self.runs(stage, Span::sized(offset, 1)).next()?.1.map(|index| &self.writes[index])
    }

    /// Up to 8 bytes as a little-endian number, if all have a value.
    pub fn value(&self, stage: Stage, span: Span) -> Option<u64> {
        let mut value = [0; 8];
        for (run, writer) in self.runs(stage, span) {
            let bytes = self.bytes(writer.filter(|&index| self.writes[index].has_value())?, run);
            value
                .get_mut((run.start - span.start) as usize..(run.end - span.start) as usize)?
                .copy_from_slice(bytes);
        }
        Some(u64::from_le_bytes(value))
    }
}
