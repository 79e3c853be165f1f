//! An open trace: its objects, and an index that finds any command or frame without decoding those before it.

use crate::top_level::{Item, Position};
use crate::{Catalog, Walker, What, printable};
use pcreplay_formats::{
    Block, ChunkHeader, ChunkKind, Error, Event, Frames, NumberedEvent, Reader, Result, Submit, Totals,
};
use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

/// A section ends with the first chunk that takes it past this many commands.
const SECTION_COMMANDS: u64 = 1 << 13;
/// How many damaged places and unreplayable names are kept for reports.
const MOST_REPORTED: usize = 64;
const FIRST_BLOCKS: usize = 256;

/// A place where the file is damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Damage {
    /// Where in the file it is.
    pub offset: u64,
    /// What is wrong there.
    pub cause: &'static str,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "damaged at byte {}: {}", self.offset, self.cause)
    }
}

pub(crate) fn note_damage(all: &mut BTreeSet<Damage>, damage: Damage) {
    all.insert(damage);
    if all.len() > MOST_REPORTED {
        all.pop_last();
    }
}

/// A place that a walk can start from.
#[derive(Clone, Copy)]
pub(crate) struct Section {
    pub start: Position,
    /// The frame that is under way there, and how many draws come before.
    pub frame: u64,
    pub draws: u64,
}

#[derive(Clone)]
struct Index {
    catalog: Catalog,
    sections: Vec<Section>,
    /// How far the file has been indexed.
    end: Section,
    is_indexed: bool,
    ends_with_mark: bool,
    first_frame: Option<u64>,
    /// The last frame that has ended or has pushed or drawn.
    last_frame: u64,
    submits: u64,
    last_submit: Option<u64>,
    totals: Totals,
    damage: BTreeSet<Damage>,
    unreplayable: BTreeSet<String>,
    first_blocks: Vec<Block>,
}

/// A trace, as far as it has been indexed. Clones are cheap, and stay as they are when the original grows.
#[derive(Clone)]
pub struct Trace(Arc<Index>);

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
        let start = Section { start: Position::START, frame: 1, draws: 0 };
        Self(Arc::new(Index {
            catalog: Catalog::new(reader),
            sections: vec![start],
            end: start,
            is_indexed: false,
            ends_with_mark: false,
            first_frame: None,
            last_frame: 0,
            submits: 0,
            last_submit: None,
            totals: Totals::default(),
            damage: BTreeSet::new(),
            unreplayable: BTreeSet::new(),
            first_blocks: Vec::new(),
        }))
    }

    /// Indexes more, up to the file's present end or until `deadline`.
    pub fn index(&mut self, deadline: Option<Instant>) -> Result<()> {
        let mut reader = self.reader().clone();
        reader.refresh()?;
        if self.0.is_indexed && reader.length() == self.reader().length() {
            return Ok(());
        }
        let index = Arc::make_mut(&mut self.0);
        (index.catalog.reader, index.is_indexed) = (reader.clone(), false);
        for count in 1_u64.. {
            let Some(item) = index.end.start.next(&mut reader, u64::MAX)? else { break };
            index.add(item, &mut reader)?;
            if count % 16 == 0 && deadline.is_some_and(|deadline| Instant::now() > deadline) {
                return Ok(());
            }
        }
        index.is_indexed = true;
        Ok(())
    }

    /// Whether indexing has reached the end of the file.
    pub fn is_indexed(&self) -> bool {
        self.0.is_indexed
    }

    /// The file.
    pub fn reader(&self) -> &Reader {
        &self.0.catalog.reader
    }

    /// Its objects.
    #[inline]
    pub fn catalog(&self) -> &Catalog {
        &self.0.catalog
    }

    /// Whether the capture came to its end, as against being cut short or still running.
    pub fn is_finished(&self) -> bool {
        self.0.ends_with_mark && self.0.end.start.offset == self.reader().length()
    }

    /// Its first blocks of commands, in which a program mostly binds all of its pipelines.
    pub(crate) fn first_blocks(&self) -> &[Block] {
        &self.0.first_blocks
    }

    /// Where its last whole chunk ends.
    pub(crate) fn end_offset(&self) -> u64 {
        self.0.end.start.offset
    }

    /// The damage that indexing met. A walk may meet more.
    pub fn damage(&self) -> impl Iterator<Item = Damage> {
        self.0.damage.iter().copied()
    }

    /// Checks the chunks that only frame replay reads, which indexing and walks skip.
    pub fn damage_in_assets(&self) -> Result<impl Iterator<Item = Damage>> {
        let (mut position, mut reader, mut all) = (Position::START, self.reader().clone(), BTreeSet::new());
        while reader.is_full()
            && let Some(item) = position.next(&mut reader, u64::MAX)?
        {
            if let Item::Other(header) = item
                && matches!(header.kind, ChunkKind::CALLS | ChunkKind::RESOURCE)
                && let Err(Error::Damaged { offset, cause }) = reader.payload(&header)
            {
                note_damage(&mut all, Damage { offset, cause });
            }
        }
        Ok(all.into_iter())
    }

    /// One more than the last command's number.
    pub fn commands(&self) -> u64 {
        self.0.end.start.command
    }

    /// How many submits it holds.
    pub fn submits(&self) -> u64 {
        self.0.submits
    }

    /// What its submits execute.
    pub fn totals(&self) -> Totals {
        self.0.totals
    }

    /// The frames that it holds. A last one that never ended counts if it pushed or drew.
    pub fn frames(&self) -> Option<Frames> {
        self.0
            .first_frame
            .filter(|&first| first <= self.0.last_frame)
            .map(|first| Frames { first, last: self.0.last_frame })
    }

    /// The commands and structures in a full trace that frame replay can't repeat, safe to print.
    pub fn unreplayable(&self) -> impl Iterator<Item = &str> {
        self.0.unreplayable.iter().map(String::as_str)
    }

    /// A walk from the first command.
    pub fn walk(&self) -> Walker {
        Walker::new(self.clone(), self.0.sections[0], self.0.end.start.offset)
    }

    /// A walk from `command`, or from the first after it.
    pub fn walk_from(&self, command: u64) -> Result<Walker> {
        let mut walker = self.walk_from_section(|section| section.start.command <= command);
        walker.advance_to(command).map(|()| walker)
    }

    /// The first command of `frame` or of a later one, else [`commands`](Self::commands).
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
        let section = self.0.sections[self.0.sections.partition_point(is_early).saturating_sub(1)];
        Walker::new(self.clone(), section, self.0.end.start.offset)
    }

    pub(crate) fn section_count(&self) -> usize {
        self.0.sections.len()
    }

    /// A walk of one section alone.
    pub(crate) fn walk_section(&self, index: usize) -> Walker {
        let end = self.0.sections.get(index + 1).unwrap_or(&self.0.end);
        Walker::new(self.clone(), self.0.sections[index], end.start.offset)
    }

    /// Events before the first frame and after the last count as part of those.
    pub(crate) fn shown_frame(&self, frame: u64) -> u64 {
        let first = self.0.first_frame.unwrap_or(1);
        frame.clamp(first, self.0.end.start.frame.max(self.0.last_frame).max(first))
    }

    /// Whether the program ended before it could submit what it recorded at `command`.
    pub(crate) fn is_cut_after(&self, command: u64) -> bool {
        (!self.is_finished() || self.0.last_submit.is_none()) && self.0.last_submit < Some(command)
    }
}

impl Catalog {
    /// The frame that is under way after `submit`.
    pub(crate) fn frame_after(&self, submit: &Submit) -> u64 {
        submit.frame + u64::from(self.device(submit.device).is_some_and(|device| !device.swapchain))
    }
}

/// The frame that is under way after `event`.
pub(crate) fn frame_after(event: &Event, frame: u64) -> u64 {
    if let Event::Present { frame: ended, .. } = *event { frame.max(ended.saturating_add(1)) } else { frame }
}

impl Index {
    fn add(&mut self, item: Item, reader: &mut Reader) -> Result<()> {
        self.ends_with_mark = false;
        match item {
            Item::Events(events) => events.events.iter().try_for_each(|event| self.add_event(event))?,
            Item::Submit(submit) => self.add_submit(&submit),
            Item::Other(header) => return self.add_other(header, reader),
            Item::Damage(damage, had_events) => {
                note_damage(&mut self.damage, damage);
                if had_events {
                    self.catalog.first_loss = self.catalog.first_loss.min(self.end.start.command);
                }
            }
        }
        if self
            .sections
            .last()
            .is_some_and(|last| self.end.start.command >= last.start.command + SECTION_COMMANDS)
        {
            self.sections.push(self.end);
        }
        Ok(())
    }

    fn add_event(&mut self, numbered: &NumberedEvent) -> Result<()> {
        let event = &numbered.event;
        self.end.frame = frame_after(event, self.end.frame);
        match event {
            &Event::Present { frame, .. } => {
                self.first_frame.get_or_insert(frame);
                self.last_frame = self.last_frame.max(frame);
            }
            Event::Unreplayable { name } if self.unreplayable.len() < MOST_REPORTED => {
                self.unreplayable.insert(printable(name));
            }
            _ => {}
        }
        self.catalog.add(numbered)
    }

    fn add_submit(&mut self, submit: &Submit) {
        let totals = submit.totals();
        (self.end.frame, self.end.draws) =
            (self.catalog.frame_after(submit), submit.first_draw + totals.draws);
        self.first_frame.get_or_insert(submit.frame);
        if self.end.frame > submit.frame || totals.draws + totals.pushes > 0 {
            self.last_frame = self.last_frame.max(submit.frame);
        }
        (self.submits, self.last_submit, self.totals) =
            (self.submits + 1, Some(submit.command), self.totals + totals);
    }

    fn add_other(&mut self, header: ChunkHeader, reader: &mut Reader) -> Result<()> {
        match header.kind {
            ChunkKind::BLOCK if self.first_blocks.len() < FIRST_BLOCKS => {
                self.first_blocks.push(Block(header.offset))
            }
            ChunkKind::END => self.ends_with_mark = true,
            // The verdicts don't depend on sites, so a reader goes on without those that are past a limit.
            ChunkKind::SITES => match reader.sites(&header) {
                Ok(records) => records.into_iter().for_each(|record| self.catalog.sites.add(record)),
                Err(Error::Damaged { offset, cause }) => {
                    note_damage(&mut self.damage, Damage { offset, cause })
                }
                Err(Error::Limit { .. }) => {}
                Err(error) => return Err(error),
            },
            ChunkKind::CODE => match reader.code_id(&header) {
                Ok(id) => {
                    self.catalog.make_room(1)?;
                    self.catalog.codes.insert(id, (header, Default::default()));
                }
                Err(Error::Damaged { offset, cause }) => {
                    note_damage(&mut self.damage, Damage { offset, cause })
                }
                Err(error) => return Err(error),
            },
            _ => {}
        }
        Ok(())
    }
}
