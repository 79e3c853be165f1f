//! An open trace, and the walks that start from its index.

use crate::catalog::{CreatedShader, StageUse};
use crate::host::{Host, HostType, Specialized};
use crate::rules::{Memory, What};
use crate::shader::Constant;
use crate::state::Bank;
use crate::trace::{Index, Section};
use crate::walk::Walker;
use pcreplay_formats::{Reader, Result};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

/// An [`Index`] that can be walked. Clones are cheap, and stay as they are when the original grows.
#[derive(Clone)]
pub struct Trace {
    index: Arc<Index>,
    pub(crate) memory: Arc<Memory>,
}

impl std::ops::Deref for Trace {
    type Target = Index;

    fn deref(&self) -> &Index {
        &self.index
    }
}

impl Trace {
    /// Opens a trace and indexes all of it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(Reader::open(path)?)
    }

    /// Indexes all of an open trace.
    pub fn read(reader: Reader) -> Result<Self> {
        let mut trace = Self::unindexed(reader);
        trace.index(None).map(|()| trace)
    }

    /// A trace that seems empty until it is [indexed](Self::index).
    pub fn unindexed(reader: Reader) -> Self {
        Self { index: Arc::new(Index::new(reader)), memory: Arc::default() }
    }

    /// The same trace, judged with these types for their blocks and pipelines.
    pub fn with_host_types(self, types: &[HostType]) -> Self {
        Self { memory: Arc::new(Memory::new(types.to_vec())), ..self }
    }

    pub fn host_types(&self) -> &[HostType] {
        &self.memory.pairings.from_user
    }

    /// Indexes more, up to the file's present end or until `deadline`.
    pub fn index(&mut self, deadline: Option<Instant>) -> Result<()> {
        let mut reader = self.reader().clone();
        reader.refresh()?;
        if self.is_indexed() && reader.length() == self.reader().length() {
            return Ok(());
        }
        Arc::make_mut(&mut self.index).extend(reader, deadline)
    }

    /// The type and the name of the host's member that a byte of a stage came from. It is safe to print.
    pub fn host_member(&self, uses: &StageUse, offset: u32, bank: &Bank) -> Option<String> {
        Host::of(bank.writer(uses.stage, offset)?, uses, self.catalog(), &self.memory.pairings)?
            .describe_byte(offset, bank)
    }

    /// A shader's constants, each with the type and the name of the host's member that sets it. That is safe to print.
    pub fn constants_with_members(&self, shader: &CreatedShader) -> Vec<(Constant, Option<String>)> {
        let all = Specialized::new(shader, self.catalog());
        all.constants.iter().map(|constant| (constant.clone(), all.describe_member(constant.id))).collect()
    }

    pub fn walk(&self) -> Walker {
        Walker::new(self.clone(), self.sections[0], self.end.start.offset)
    }

    /// A walk from `command`, or from the first after it.
    pub fn walk_from(&self, command: u64) -> Result<Walker> {
        let mut walker = self.walk_from_section(|section| section.start.command <= command);
        walker.advance_to(command).map(|()| walker)
    }

    /// The first command of `frame` or of a later one, else [`commands`](Index::commands).
    pub fn start_of_frame(&self, frame: u64) -> Result<u64> {
        let mut walker = self.walk_from_section(|section| self.shown_frame(section.frame) < frame);
        while let Some(step) = walker.step()? {
            if step.frame >= frame {
                return Ok(step.number);
            }
            walker.skip_submit();
        }
        Ok(self.commands())
    }

    /// The command number of a draw.
    pub fn command_of_draw(&self, draw: u64) -> Result<Option<u64>> {
        let mut walker = self.walk_from_section(|section| section.draws <= draw);
        while let Some(step) = walker.step()? {
            if let Some(found) = step.draw().filter(|found| found.number >= draw) {
                return Ok((found.number == draw).then_some(step.number));
            }
            if matches!(step.what, What::Submit(it) if it.first_draw.saturating_add(it.totals().draws) <= draw)
            {
                walker.skip_submit();
            }
        }
        Ok(None)
    }

    /// A walk from the last section that `is_early`.
    fn walk_from_section(&self, is_early: impl Fn(&Section) -> bool) -> Walker {
        let section = self.sections[self.sections.partition_point(is_early).saturating_sub(1)];
        Walker::new(self.clone(), section, self.end.start.offset)
    }

    /// A walk of one section alone.
    pub(crate) fn walk_section(&self, index: usize) -> Walker {
        let end = self.sections.get(index + 1).unwrap_or(&self.end);
        Walker::new(self.clone(), self.sections[index], end.start.offset)
    }
}
