//! Packs commands. This is the layer's hot path.

use super::{
    GROUP, History, OP_ANY, OP_BIND, OP_DEFINE, OP_DRAW, OP_INSTANCES, OP_PUSH, OP_PUSH_MASK, OP_PUSH_WHOLE,
    OP_SAME_DRAW, OP_SETS, OP_SITE, SITE_OF_BINDS, SITE_OF_DRAWS, SITE_OF_OTHERS, SITE_OF_SETS, SLOTS,
    dictionary_place, fits_a_slot,
};
use crate::{Command, Details, Draw, LayoutId, Push, PushFlags, PushHeader, SiteId, Stages, serial};

/// A block ends with the first command that takes it past this size.
const BLOCK_BYTES: usize = 64 << 10;
/// Room for any command that is packed by hand. A power of two, so that indexing needs no check.
const ROOM: usize = 512;

/// Once packing has saved next to nothing on a long push, as with a matrix that is new in every word, this many of that
/// size are stored as they are. That is several times quicker.
const WHOLE_PUSHES: u32 = 31;
const LONG_PUSH_BYTES: usize = 32;

#[derive(Default)]
pub(crate) struct Encoder {
    /// Longer than `used`, so that a command is written with one check for room.
    bytes: Vec<u8>,
    used: usize,
    /// While `used` is below this, there is room and the block goes on.
    limit: usize,
    block_ends: Vec<usize>,
    history: History,
    next_slot: usize,
    /// For each slot, a word that its header gives. They are quicker to search than the headers.
    keys: [u32; SLOTS],
    /// The size of the pushes that are stored as they are, and how many more of those to store so.
    whole: (u32, u32),
    /// Format version 1 has no way to store one so.
    pub always_packs: bool,
    scratch: Vec<u8>,
}

struct Cursor<'a> {
    room: &'a mut [u8; ROOM + 4],
    at: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn new(bytes: &'a mut [u8], used: usize) -> Self {
        Self { room: bytes[used..].first_chunk_mut().expect("room was made"), at: 0 }
    }

    #[inline(always)]
    fn byte(&mut self, byte: u8) {
        self.room[self.at % ROOM] = byte;
        self.at += 1;
    }

    /// Keeps the low `length` bytes of `word`.
    #[inline(always)]
    fn word(&mut self, word: u32, length: usize) {
        self.room[self.at % ROOM..][..4].copy_from_slice(&word.to_le_bytes());
        self.at += length;
    }

    #[inline(always)]
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.byte(value as u8 | 0x80);
            value >>= 7;
        }
        self.byte(value as u8);
    }

    /// As bincode has it.
    #[inline(always)]
    fn serialized_number(&mut self, value: u32) {
        match value {
            ..251 => self.byte(value as u8),
            251..=0xffff => self.word(value << 8 | 251, 3),
            _ => {
                self.byte(252);
                self.word(value, 4);
            }
        }
    }
}

#[inline(always)]
fn key(header: &PushHeader) -> u32 {
    header.layout.0
        ^ header.offset << 14
        ^ header.size << 22
        ^ header.stages.0.rotate_left(10)
        ^ header.flags.0.rotate_right(5)
}

impl Encoder {
    /// Forgets the commands and keeps the memory.
    pub fn clear(&mut self) {
        (self.used, self.limit, self.next_slot, self.whole) = (0, 0, 0, (0, 0));
        self.block_ends.clear();
        self.history.clear();
    }

    pub fn blocks(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [0].into_iter().chain(self.block_ends.iter().copied());
        let ends = self.block_ends.iter().copied().chain([self.used]);
        starts.zip(ends).map(|(start, end)| &self.bytes[start..end]).filter(|block| !block.is_empty())
    }

    #[inline(always)]
    pub fn command(&mut self, command: &Command<'_>, Details { site, instances }: Details) {
        if self.used >= self.limit {
            self.make_room();
        }
        match *command {
            Command::Push(push) => self.push(push.header, push.data, site),
            Command::Draw(draw) => {
                self.site(SITE_OF_DRAWS, site);
                self.draw(draw, instances);
            }
            Command::BindPipeline { point, pipeline } => {
                self.site(SITE_OF_BINDS, site);
                self.packed(OP_BIND + point as u8, [pipeline.0]);
            }
            Command::BindSets { point, layout, first, count } => {
                self.site(SITE_OF_SETS, site);
                self.packed(OP_SETS + point as u8, [layout.0, first, count]);
            }
            _ => {
                self.site(SITE_OF_OTHERS, site);
                self.serialized(&[OP_ANY], command);
            }
        }
    }

    #[inline(always)]
    fn site(&mut self, place: usize, site: SiteId) {
        if self.history.sites[place] != site {
            self.change_site(place, site);
        }
    }

    #[inline(never)]
    fn change_site(&mut self, place: usize, site: SiteId) {
        self.history.sites[place] = site;
        self.packed(OP_SITE + place as u8, [site.0]);
    }

    #[cold]
    fn make_room(&mut self) {
        let mut block_start = self.block_ends.last().copied().unwrap_or(0);
        if self.used >= block_start + BLOCK_BYTES {
            block_start = self.used;
            self.block_ends.push(self.used);
            self.history.clear();
            self.next_slot = 0;
        }
        // A push may write a definition first, so it needs room twice.
        if self.bytes.len() <= self.used + 2 * ROOM {
            self.grow(self.used + self.used.min(BLOCK_BYTES) + 3 * ROOM);
        }
        self.limit = (self.bytes.len() - 2 * ROOM).min(block_start + BLOCK_BYTES);
    }

    /// Panics where `resize` would abort: the layer can catch a panic and spare the application.
    fn grow(&mut self, length: usize) {
        self.bytes.try_reserve(length - self.bytes.len()).expect("no memory for a recording");
        self.bytes.resize(length, 0);
    }

    #[inline(never)]
    fn serialized(&mut self, lead: &[u8], value: &impl serde::Serialize) {
        self.scratch.clear();
        self.scratch.extend_from_slice(lead);
        serial::append(&mut self.scratch, value);
        let end = self.used + self.scratch.len();
        if self.bytes.len() < end {
            self.grow(end);
        }
        self.bytes[self.used..end].copy_from_slice(&self.scratch);
        self.used = end;
    }

    #[inline(always)]
    fn packed<const N: usize>(&mut self, op: u8, numbers: [u32; N]) {
        let mut out = Cursor::new(&mut self.bytes, self.used);
        out.byte(op);
        numbers.into_iter().for_each(|number| out.varint(number.into()));
        self.used += out.at;
    }

    #[inline(always)]
    fn draw(&mut self, draw: Draw, instances: u32) {
        if std::mem::replace(&mut self.history.instances, instances) != instances {
            self.packed(OP_INSTANCES, [instances]);
        }
        if self.history.last_draw.replace(draw) == Some(draw) {
            self.packed(OP_SAME_DRAW, []);
        } else {
            self.packed(OP_DRAW, [draw.call as u32, draw.count]);
        }
    }

    /// The rare paths take a header's fields one by one. Given the whole, the common path would build it in memory
    /// and stall on reading it back.
    #[inline(never)]
    fn define(
        &mut self,
        layout: LayoutId,
        stages: Stages,
        [offset, size]: [u32; 2],
        flags: PushFlags,
    ) -> usize {
        let header = PushHeader { layout, stages, offset, size, flags };
        let slot = self.next_slot;
        self.next_slot = (slot + 1) % SLOTS;
        self.history.define(slot, header);
        self.keys[slot] = key(&header);
        let mut out = Cursor::new(&mut self.bytes, self.used);
        out.byte(OP_DEFINE);
        out.byte(slot as u8);
        [layout.0, stages.0, offset, size, flags.0]
            .into_iter()
            .for_each(|number| out.serialized_number(number));
        self.used += out.at;
        slot
    }

    #[cold]
    fn odd_push(
        &mut self,
        layout: LayoutId,
        stages: Stages,
        [offset, size]: [u32; 2],
        flags: PushFlags,
        data: &[u8],
    ) {
        let header = PushHeader { layout, stages, offset, size, flags };
        self.serialized(&[OP_ANY], &Command::Push(Push { header, data }));
    }

    #[inline(always)]
    fn push(&mut self, header: PushHeader, data: &[u8], site: SiteId) {
        let PushHeader { layout, stages, offset, size, flags } = header;
        if !fits_a_slot(size) || data.len() != size as usize {
            self.site(SITE_OF_OTHERS, site);
            return self.odd_push(layout, stages, [offset, size], flags, data);
        }
        let (key, headers) = (key(&header), &self.history.headers);
        let known = self
            .keys
            .iter()
            .zip(headers)
            .position(|(&known_key, known)| known_key == key && *known == header);
        let index = known.unwrap_or_else(|| self.define(layout, stages, [offset, size], flags));
        self.site(index % SLOTS, site);
        let slot = &mut self.history.slots[index];
        let mut out = Cursor::new(&mut self.bytes, self.used);
        if self.whole.0 == size && self.whole.1 > 0 {
            out.room[0] = OP_PUSH_WHOLE + index as u8;
            out.room[1..][..data.len()].copy_from_slice(data);
            slot.words.as_flattened_mut()[..data.len()].copy_from_slice(data);
            self.whole.1 -= 1;
            self.used += 1 + data.len();
            return;
        }
        let words = data.as_chunks().0;
        let mut changed = replace_words(&mut slot.words, words);
        if changed == slot.changed {
            out.byte(OP_PUSH + index as u8);
        } else {
            slot.changed = changed;
            out.byte(OP_PUSH_MASK + index as u8);
            out.varint(changed);
        }
        while changed != 0 {
            let (hits_at, mut hits) = (out.at, 0);
            out.at += 1;
            for bit in 0..GROUP {
                // The slot has the same word, but reading it there would wait for the store just made.
                let word =
                    words.get(changed.trailing_zeros() as usize).map_or(0, |&word| u32::from_le_bytes(word));
                let short = dictionary_place(word);
                let hit = std::mem::replace(&mut self.history.dictionary[usize::from(short)], word) == word;
                out.word(if hit { short.into() } else { word }, if hit { 1 } else { 4 });
                hits |= u8::from(hit) << bit;
                changed &= changed - 1;
                if changed == 0 {
                    break;
                }
            }
            out.room[hits_at % ROOM] = hits;
        }
        // A slot's first push has nothing to be packed against.
        if out.at >= data.len().max(LONG_PUSH_BYTES) - data.len() / 16
            && known.is_some()
            && !self.always_packs
        {
            self.whole = (size, WHOLE_PUSHES);
        }
        self.used += out.at;
    }
}

/// Returns a bit for each word that differed.
#[inline(always)]
fn replace_words(old: &mut [[u8; 4]; 64], new: &[[u8; 4]]) -> u64 {
    if new.len() <= 32 {
        return replace_few(old, new).into();
    }
    let ((old_low, old_high), (low, high)) = (old.split_at_mut(32), new.split_at(32));
    u64::from(replace_few(old_low, low)) | u64::from(replace_few(old_high, high)) << 32
}

/// The same for up to 32 words. With each word's bit from a table, the loop compiles to vector compares.
#[inline(always)]
fn replace_few(old: &mut [[u8; 4]], new: &[[u8; 4]]) -> u32 {
    const BITS: [u32; 32] = {
        let (mut bits, mut place) = ([0; 32], 0);
        while place < 32 {
            bits[place] = 1 << place;
            place += 1;
        }
        bits
    };
    let differing = |((old, new), bit): ((&mut [u8; 4], &[u8; 4]), &u32)| {
        let (was, new) = (u32::from_ne_bytes(std::mem::replace(old, *new)), u32::from_ne_bytes(*new));
        bit & u32::from(was != new).wrapping_neg()
    };
    old.iter_mut().zip(new).zip(&BITS).map(differing).fold(0, |all, bit| all | bit)
}
