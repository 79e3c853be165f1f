//! Packs commands. This is the layer's hot path.

use super::blocks::{Blocks, Setting};
use super::{
    History, OP_ANY, OP_BIND, OP_DEFINE, OP_DRAW, OP_INSTANCES, OP_LAYOUT, OP_SAME_DRAW, OP_SETS, OP_SITE,
    SITE_OF_BINDS, SITE_OF_DRAWS, SITE_OF_OTHERS, SITE_OF_SETS, SLOTS, Slot, fits_a_slot, words,
};
use crate::{Command, Details, LayoutId, Push, PushHeader, SiteId, serial};

const NO_SLOT: u8 = u8::MAX;

#[derive(Default)]
pub(crate) struct Encoder {
    blocks: Blocks,
    history: History,
    next_slot: usize,
    /// The slot of the last push with each [`PushHeader::range_hash`].
    recent_slots: [u8; PushHeader::RANGE_HASHES],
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
        (self.next_slot, self.recent_slots) = (0, [NO_SLOT; _]);
    }

    pub fn swap_blocks(&mut self, other: &mut Self) {
        std::mem::swap(&mut self.blocks, &mut other.blocks);
    }

    pub fn blocks(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks.iter()
    }

    pub fn command(&mut self, command: &Command<'_>, Details { site, instances }: Details) {
        if self.blocks.is_full() {
            self.blocks.begin_next();
            self.begin_block();
        }
        match *command {
            Command::Push(Push { header, data })
                if fits_a_slot(header.size) && data.len() == header.size as usize =>
            {
                let index = self.choose_slot(header);
                if change(&mut self.history.slots[index].header.layout, header.layout) {
                    self.blocks.make_room().op(OP_LAYOUT + index as u8, [header.layout.0.into()]);
                }
                self.set_site(index, site);
                let History { slots, dictionary, .. } = &mut self.history;
                return words::write(
                    self.blocks.make_room(),
                    data,
                    &mut slots[index],
                    index as u8,
                    dictionary,
                );
            }
            Command::Draw(_) => {
                self.set_site(SITE_OF_DRAWS, site);
                if change(&mut self.history.instances, instances) {
                    self.blocks.make_room().op(OP_INSTANCES, [instances.into()]);
                }
            }
            Command::BindPipeline { .. } => self.set_site(SITE_OF_BINDS, site),
            Command::BindSets { .. } => self.set_site(SITE_OF_SETS, site),
            _ => {
                if let Command::Push(push) = command {
                    self.recent_slots[push.header.range_hash()] = NO_SLOT;
                }
                self.set_site(SITE_OF_OTHERS, site);
                return self.serialized(&[OP_ANY], command);
            }
        }
        self.blocks.make_room();
        self.repeat(command, Details { site, instances }).expect("the command has been prepared for");
    }

    /// Prepares for a [`repeat_push`](Self::repeat_push) through another layout, which has to be the next command.
    #[inline(always)]
    pub fn change_layout(&mut self, range_hash: usize, layout: LayoutId) {
        let index = &mut self.recent_slots[range_hash % PushHeader::RANGE_HASHES];
        let slot = self.history.slots.get_mut(usize::from(*index));
        let setting = |old| Setting { op: OP_LAYOUT + *index, old, new: layout.0 };
        if slot.and_then(|slot| self.blocks.room_after([setting(&mut slot.header.layout.0)])).is_none() {
            *index = NO_SLOT;
        }
    }

    /// Packs a push that has the site and the header of the last one with its `range_hash`.
    #[inline(always)]
    pub fn repeat_push(&mut self, range_hash: usize, header: &PushHeader, data: &[u8], site: SiteId) {
        let index = self.recent_slots[range_hash % PushHeader::RANGE_HASHES];
        if let Some(slot) = self.history.slots.get_mut(usize::from(index))
            && let Some(room) = self.blocks.room()
        {
            debug_assert!(slot.header == *header && self.history.sites[usize::from(index)] == site);
            return words::write(room, data, slot, index, &mut self.history.dictionary);
        }
        self.push_slowly(header, data, site);
    }

    /// The push is its slot's first in the block, or needs more room.
    #[cold]
    #[inline(never)]
    fn push_slowly(&mut self, header: &PushHeader, data: &[u8], site: SiteId) {
        self.command(&Command::Push(Push { header: *header, data }), Details::new(site, 0));
    }

    /// Packs a draw or a bind, if there is room. Otherwise it changes nothing.
    #[inline(always)]
    pub fn repeat(&mut self, command: &Command<'_>, Details { site, instances }: Details) -> Option<()> {
        let (blocks, History { sites, last_draw, instances: old, .. }) =
            (&mut self.blocks, &mut self.history);
        let site_at =
            |place: usize| Setting { op: OP_SITE + place as u8, old: &mut { sites }[place].0, new: site.0 };
        match *command {
            Command::Draw(draw) => {
                let room = blocks.room_after([
                    site_at(SITE_OF_DRAWS),
                    Setting { op: OP_INSTANCES, old, new: instances },
                ])?;
                if change(last_draw, Some(draw)) {
                    room.op(OP_DRAW, [draw.call as u64, draw.count.into()]);
                } else {
                    room.op(OP_SAME_DRAW, []);
                }
            }
            Command::BindPipeline { point, pipeline } => {
                blocks.room_after([site_at(SITE_OF_BINDS)])?.op(OP_BIND + point as u8, [pipeline.0.into()]);
            }
            Command::BindSets { point, layout, first, count } => {
                let room = blocks.room_after([site_at(SITE_OF_SETS)])?;
                room.op(OP_SETS + point as u8, [layout.0.into(), first.into(), count.into()]);
            }
            _ => return None,
        }
        Some(())
    }

    fn set_site(&mut self, place: usize, site: SiteId) {
        if change(&mut self.history.sites[place], site) {
            self.blocks.make_room().op(OP_SITE + place as u8, [site.0.into()]);
        }
    }

    /// Finds or defines the slot for a header, and makes it the recent one.
    fn choose_slot(&mut self, header: PushHeader) -> usize {
        let fits = |slot: &Slot| share_a_slot(&slot.header, &header);
        let recent = usize::from(self.recent_slots[header.range_hash()]);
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
        self.next_slot = (index + 1) % SLOTS;
        self.recent_slots =
            self.recent_slots.map(|recent| if usize::from(recent) == index { NO_SLOT } else { recent });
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
fn share_a_slot(one: &PushHeader, other: &PushHeader) -> bool {
    one.size == other.size
        && one.offset == other.offset
        && one.stages == other.stages
        && one.flags == other.flags
}

/// Puts `new` in the place of `old`, and tells whether they differ.
fn change<T: Copy + PartialEq>(old: &mut T, new: T) -> bool {
    let differs = *old != new;
    if differs {
        *old = new;
    }
    differs
}
