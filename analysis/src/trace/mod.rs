//! An open trace: its objects, and an index that finds any command or frame without decoding those before it.

mod top_level;

pub(crate) use top_level::{Item, Position};

use crate::base::printable;
use crate::catalog::Catalog;
use pcreplay_formats::{
    Block, ChunkHeader, ChunkKind, Error, Event, Frames, NumberedEvent, Reader, Result, Submit, Totals,
};
use std::collections::BTreeSet;
use std::fmt;
use std::time::Instant;

/// A section ends with the first chunk that takes it past this many commands.
const SECTION_COMMANDS: u64 = 1 << 13;
/// How many damaged places and unreplayable names are kept for reports.
const MOST_REPORTED: usize = 64;
const FIRST_BLOCKS: usize = 256;

/// A place where the file is damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Damage {
    pub offset: u64,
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

/// A trace, as far as it has been read.
#[derive(Clone)]
pub struct Index {
    catalog: Catalog,
    pub(crate) sections: Vec<Section>,
    /// How far the file has been indexed.
    pub(crate) end: Section,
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

impl Index {
    pub(crate) fn new(reader: Reader) -> Self {
        let start = Section { start: Position::START, frame: 1, draws: 0 };
        Self {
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
        }
    }

    /// Goes on with `reader`, which may know more of the file, up to its end or until `deadline`.
    pub(crate) fn extend(&mut self, mut reader: Reader, deadline: Option<Instant>) -> Result<()> {
        (self.catalog.reader, self.is_indexed) = (reader.clone(), false);
        for count in 1_u64.. {
            let Some(item) = self.end.start.next(&mut reader, u64::MAX)? else { break };
            self.add(item, &mut reader)?;
            if count % 16 == 0 && deadline.is_some_and(|deadline| Instant::now() > deadline) {
                return Ok(());
            }
        }
        self.is_indexed = true;
        Ok(())
    }

    /// Whether indexing has reached the end of the file.
    pub fn is_indexed(&self) -> bool {
        self.is_indexed
    }

    pub fn reader(&self) -> &Reader {
        &self.catalog.reader
    }

    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// Whether the capture came to its end, as against being cut short or still running.
    pub fn is_finished(&self) -> bool {
        self.ends_with_mark && self.end.start.offset == self.reader().length()
    }

    /// Its first blocks of commands, in which a program mostly binds all of its pipelines.
    pub(crate) fn first_blocks(&self) -> &[Block] {
        &self.first_blocks
    }

    /// Where its last whole chunk ends.
    pub(crate) fn end_offset(&self) -> u64 {
        self.end.start.offset
    }

    /// The damage that indexing met. A walk may meet more.
    pub fn damage(&self) -> impl Iterator<Item = Damage> {
        self.damage.iter().copied()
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
        self.end.start.command
    }

    pub fn submits(&self) -> u64 {
        self.submits
    }

    /// What its submits execute.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// The frames that it holds. A last one that never ended counts if it pushed or drew.
    pub fn frames(&self) -> Option<Frames> {
        self.first_frame
            .filter(|&first| first <= self.last_frame)
            .map(|first| Frames { first, last: self.last_frame })
    }

    /// The commands and structures in a full trace that frame replay can't repeat, safe to print.
    pub fn unreplayable(&self) -> impl Iterator<Item = &str> {
        self.unreplayable.iter().map(String::as_str)
    }

    /// Events before the first frame and after the last count as part of those.
    pub(crate) fn shown_frame(&self, frame: u64) -> u64 {
        let first = self.first_frame.unwrap_or(1);
        frame.clamp(first, self.end.start.frame.max(self.last_frame).max(first))
    }

    /// Whether the program ended before it could submit what it recorded at `command`.
    pub(crate) fn is_cut_after(&self, command: u64) -> bool {
        (!self.is_finished() || self.last_submit.is_none()) && self.last_submit < Some(command)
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
                    self.catalog.codes.insert(id, crate::catalog::KnownCode::new(header));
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
