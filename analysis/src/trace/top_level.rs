//! Goes through a trace's chunks in order, and gives those that carry command numbers.

use crate::trace::Damage;
use pcreplay_formats::{ChunkHeader, ChunkKind, Error, Events, Found, Reader, Result, Submit, limits};

/// A place between two chunks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    pub offset: u64,
    /// No later chunk may start below these.
    pub command: u64,
    pub frame: u64,
}

pub(crate) enum Item {
    Events(Events),
    Submit(Submit),
    /// A chunk of another kind, unread.
    Other(ChunkHeader),
    /// What was skipped, and whether it may have held events.
    Damage(Damage, bool),
}

impl Position {
    pub const START: Self = Self { offset: Reader::FIRST_CHUNK, command: 0, frame: 1 };

    /// The next item before `end`, which it moves past.
    pub fn next(&mut self, reader: &mut Reader, end: u64) -> Result<Option<Item>> {
        if self.offset >= end {
            return Ok(None);
        }
        let header = match reader.find(self.offset)? {
            Found::End => return Ok(None),
            Found::Chunk(header) => header,
            Found::Garbage { resume } => {
                let offset = std::mem::replace(&mut self.offset, resume);
                return Ok(Some(Item::Damage(
                    Damage { offset, cause: "a chunk's header fails its CRC" },
                    true,
                )));
            }
        };
        self.offset = header.end();
        match self.decode(reader, header) {
            Err(Error::Damaged { offset, cause }) => {
                Ok(Some(Item::Damage(Damage { offset, cause }, header.kind == ChunkKind::EVENTS)))
            }
            other => other.map(Some),
        }
    }

    fn decode(&mut self, reader: &mut Reader, header: ChunkHeader) -> Result<Item> {
        let (first, count, frame, item) = match header.kind {
            ChunkKind::EVENTS => {
                let events = reader.events(&header)?;
                (
                    events.commands.start,
                    events.commands.end - events.commands.start,
                    self.frame,
                    Item::Events(events),
                )
            }
            ChunkKind::SUBMIT => {
                let submit = reader.submit(&header)?;
                let totals = submit.totals();
                // A stored command takes a byte at least, so any beyond that come from repeats.
                if totals.commands > header.offset.saturating_add(limits::EXPANSION) {
                    return Err(Error::Limit {
                        limit: limits::EXPANSION,
                        what: "commands that repeated recordings add to one submit",
                    });
                }
                if totals.draws.max(totals.pushes) > totals.commands || submit.first_draw > submit.command {
                    return Err(Error::Damaged {
                        offset: header.offset,
                        cause: "a submit's counts contradict each other",
                    });
                }
                (submit.command, totals.commands, submit.frame, Item::Submit(submit))
            }
            _ => return Ok(Item::Other(header)),
        };
        if first < self.command || frame < self.frame {
            return Err(Error::Damaged {
                offset: header.offset,
                cause: "a chunk's numbers are out of order",
            });
        }
        if first.saturating_add(count).max(frame) > limits::COMMANDS {
            return Err(Error::Limit { limit: limits::COMMANDS, what: "commands or frames" });
        }
        (self.command, self.frame) = (first + count, frame);
        Ok(item)
    }
}
