//! Packs commands. This is the layer's hot path.

use super::blocks::{Blocks, write_op};
use super::{
    History, OP_ANY, OP_BIND, OP_DEFINE, OP_DRAW, OP_INSTANCES, OP_LAYOUT, OP_PUSH_WHOLE, OP_SAME_DRAW,
    OP_SETS, OP_SITE, SITE_OF_BINDS, SITE_OF_DRAWS, SITE_OF_OTHERS, SITE_OF_SETS, SLOTS, Slot, fits_a_slot,
    words,
};
use crate::{Command, Details, Push, PushHeader, SiteId, serial};
use std::hint::cold_path;

/// Once packing has saved next to nothing on a long push, as with a matrix that is new in every word, this many of its
/// slot's pushes are stored as they are. That is several times quicker.
const WHOLE_PUSHES: u8 = 31;
const LONG_PUSH_BYTES: usize = 32;

#[derive(Default)]
pub(crate) struct Encoder {
    blocks: Blocks,
    history: History,
    next_slot: usize,
    /// The slot of the last push with each [`PushHeader::range_hash`].
    recent_slots: [u8; PushHeader::RANGE_HASHES],
    /// For each slot, how many more of its pushes to store as they are.
    whole_pushes: [u8; SLOTS],
    /// That version can neither store a push as it is nor change a slot's layout.
    pub is_version_1: bool,
    scratch: Vec<u8>,
}

impl Encoder {
    /// Forgets the commands and keeps the memory.
    pub fn clear(&mut self) {
        self.blocks.clear();
        self.begin_block();
    }

    #[cold]
    fn begin_block(&mut self) {
        self.history.clear();
        self.next_slot = 0;
    }

    pub fn blocks(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks.iter()
    }

    #[inline(always)]
    pub fn command(&mut self, command: &Command<'_>, Details { site, instances }: Details) {
        if self.blocks.is_full() {
            self.blocks.begin_next();
            self.begin_block();
        }
        match *command {
            Command::Push(push)
                if fits_a_slot(push.header.size) && push.data.len() == push.header.size as usize =>
            {
                let index = self.choose_slot(push.header);
                let layout = push.header.layout;
                if std::mem::replace(&mut self.history.slots[index].header.layout, layout) != layout {
                    self.op(OP_LAYOUT + index as u8, [layout.0.into()]);
                }
                self.set_site(index, site);
            }
            Command::Draw(_) => {
                self.set_site(SITE_OF_DRAWS, site);
                if std::mem::replace(&mut self.history.instances, instances) != instances {
                    self.op(OP_INSTANCES, [instances.into()]);
                }
            }
            Command::BindPipeline { .. } => self.set_site(SITE_OF_BINDS, site),
            Command::BindSets { .. } => self.set_site(SITE_OF_SETS, site),
            _ => {
                self.set_site(SITE_OF_OTHERS, site);
                return self.serialized(&[OP_ANY], command);
            }
        }
        self.blocks.make_room();
        self.repeat(command, Details { site, instances }).expect("the command has been prepared for");
    }

    /// Packs one of the hottest commands, if there is room and it is like the last of its kind: it has the same details,
    /// and a push has the same header too. Otherwise it changes nothing.
    #[inline(always)]
    pub fn repeat(&mut self, command: &Command<'_>, Details { site, instances }: Details) -> Option<()> {
        let (room, history) = (self.blocks.room()?, &mut self.history);
        let length = match *command {
            Command::Push(Push { header, data }) => {
                let index = usize::from(self.recent_slots[header.range_hash()]) % SLOTS;
                let slot = history.slots.get_mut(index)?;
                if !share_a_slot(&slot.header, &header)
                    || slot.header.layout != header.layout
                    || history.sites[index] != site
                    || data.len() != header.size as usize
                {
                    return None;
                }
                if let Some(left) = self.whole_pushes[index].checked_sub(1) {
                    self.whole_pushes[index] = left;
                    // Only the slot's next packed push needs its words.
                    if left == 0 {
                        slot.words.as_flattened_mut().get_mut(..data.len())?.copy_from_slice(data);
                    }
                    room[0] = OP_PUSH_WHOLE + index as u8;
                    room[1..].get_mut(..data.len())?.copy_from_slice(data);
                    1 + data.len()
                } else {
                    // A slot's first push has nothing to be packed against.
                    let is_first = slot.changed == 0;
                    let length = words::pack(room, data, slot, index as u8, &mut history.dictionary);
                    if length >= LONG_PUSH_BYTES {
                        cold_path();
                        let is_futile = length >= data.len() - data.len() / 16 && !is_first;
                        self.whole_pushes[index] =
                            if is_futile && !self.is_version_1 { WHOLE_PUSHES } else { 0 };
                    }
                    length
                }
            }
            Command::Draw(draw) if history.sites[SITE_OF_DRAWS] == site && history.instances == instances => {
                if history.last_draw == Some(draw) {
                    write_op(room, OP_SAME_DRAW, [])
                } else {
                    history.last_draw = Some(draw);
                    write_op(room, OP_DRAW, [draw.call as u64, draw.count.into()])
                }
            }
            Command::BindPipeline { point, pipeline } if history.sites[SITE_OF_BINDS] == site => {
                write_op(room, OP_BIND + point as u8, [pipeline.0.into()])
            }
            Command::BindSets { point, layout, first, count } if history.sites[SITE_OF_SETS] == site => {
                write_op(room, OP_SETS + point as u8, [layout.0.into(), first.into(), count.into()])
            }
            _ => return None,
        };
        self.blocks.keep(length);
        Some(())
    }

    #[inline(always)]
    fn op(&mut self, op: u8, operands: [u64; 1]) {
        let length = write_op(self.blocks.make_room(), op, operands);
        self.blocks.keep(length);
    }

    #[inline(always)]
    fn set_site(&mut self, place: usize, site: SiteId) {
        if std::mem::replace(&mut self.history.sites[place], site) != site {
            self.op(OP_SITE + place as u8, [site.0.into()]);
        }
    }

    /// Finds or defines the slot for a header, and makes it the recent one.
    #[inline(always)]
    fn choose_slot(&mut self, header: PushHeader) -> usize {
        let fits = |slot: &Slot| {
            share_a_slot(&slot.header, &header) && (slot.header.layout == header.layout || !self.is_version_1)
        };
        let recent = usize::from(self.recent_slots[header.range_hash()]) % SLOTS;
        if self.history.slots.get(recent).is_some_and(fits) {
            return recent;
        }
        let index = self.history.slots.iter().position(fits).unwrap_or_else(|| self.define(header));
        self.recent_slots[header.range_hash()] = index as u8;
        index
    }

    #[cold]
    fn define(&mut self, header: PushHeader) -> usize {
        let index = self.next_slot;
        (self.next_slot, self.whole_pushes[index]) = ((index + 1) % SLOTS, 0);
        self.history.define(index, header);
        self.serialized(&[OP_DEFINE, index as u8], &header);
        index
    }

    #[inline(never)]
    fn serialized(&mut self, lead: &[u8], value: &impl serde::Serialize) {
        self.scratch.clear();
        self.scratch.extend_from_slice(lead);
        serial::append(&mut self.scratch, value);
        self.blocks.append(&self.scratch);
    }
}

/// Engines push one struct through many layouts, so the layout doesn't count.
#[inline(always)]
fn share_a_slot(one: &PushHeader, other: &PushHeader) -> bool {
    one.size == other.size
        && one.offset == other.offset
        && one.stages == other.stages
        && one.flags == other.flags
}
