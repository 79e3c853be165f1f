//! Commands packed into blocks. The hottest are packed by hand, and the rest go through bincode.
//!
//! Both sides keep the same [`History`], which starts afresh in each block.

mod blocks;
mod decoder;
mod encoder;
mod words;

pub use decoder::Decoder;
pub(crate) use encoder::Encoder;

use crate::{Draw, PushHeader, SiteId};

/// A bincode `Command` follows.
const OP_ANY: u8 = 0;
/// A slot number and a bincode `PushHeader` follow. It is no command of its own.
const OP_DEFINE: u8 = 1;
/// The block's last draw, again.
const OP_SAME_DRAW: u8 = 2;
/// A call number and a count follow.
const OP_DRAW: u8 = 3;
/// A count follows, which holds for the draws from here on. It is no command of its own.
const OP_INSTANCES: u8 = 4;
/// Plus the bind point. A pipeline follows.
const OP_BIND: u8 = 0x10;
/// Plus the bind point. A layout, a first set and a count follow.
const OP_SETS: u8 = 0x18;
/// Plus a place in [`History::sites`]. Its new site follows. It is no command of its own.
const OP_SITE: u8 = 0x20;
const OP_LAST_SITE: u8 = OP_SITE + SITE_OF_OTHERS as u8;
/// Plus the slot. The new layout of its header follows. It is no command of its own.
const OP_LAYOUT: u8 = 0x70;
/// Plus the slot. The words that the slot's last push changed follow.
const OP_PUSH: u8 = 0x80;
/// Plus the slot. A mask of changed words follows, and then those words.
const OP_PUSH_MASK: u8 = 0x90;
/// Plus the slot. All of the push's words follow, as they are.
const OP_PUSH_WHOLE: u8 = 0xa0;
/// The first number past all ops.
const OP_END: u8 = 0xb0;

const SLOTS: usize = 16;
/// The places in [`History::sites`] that follow those of the slots.
const SITE_OF_DRAWS: usize = SLOTS;
const SITE_OF_BINDS: usize = SLOTS + 1;
const SITE_OF_SETS: usize = SLOTS + 2;
const SITE_OF_OTHERS: usize = SLOTS + 3;
const SLOT_BYTES: usize = 256;
/// Changed words come in groups, each after a byte that says which of them are in the dictionary.
const GROUP: usize = 8;

type Dictionary = [u32; 256];

/// The last push with one header.
#[derive(Clone)]
struct Slot {
    header: PushHeader,
    words: [[u8; 4]; SLOT_BYTES / 4],
    changed: u64,
    /// How many more of its pushes the encoder will store as they are.
    whole_pushes: u8,
}

#[derive(Clone)]
struct History {
    slots: Vec<Slot>,
    /// Recent words, each at its [`dictionary_place`].
    dictionary: Dictionary,
    last_draw: Option<Draw>,
    instances: u32,
    /// The last site of each slot's pushes, and of each other kind of command.
    sites: [SiteId; SITE_OF_OTHERS + 1],
}

impl Default for History {
    fn default() -> Self {
        let (slots, last_draw, instances, sites) = Default::default();
        Self { slots, dictionary: [0; 256], last_draw, instances, sites }
    }
}

impl History {
    fn clear(&mut self) {
        self.slots.clear();
        self.dictionary = [0; 256];
        (self.last_draw, self.instances, self.sites) = Default::default();
    }

    /// Gives `slot` to `header`. The slot is one in use, or the next.
    fn define(&mut self, slot: usize, header: PushHeader) {
        let empty = Slot { header, words: [[0; 4]; SLOT_BYTES / 4], changed: 0, whole_pushes: 0 };
        match self.slots.get_mut(slot) {
            Some(used) => *used = empty,
            None => self.slots.push(empty),
        }
    }
}

fn dictionary_place(word: u32) -> u8 {
    (word.wrapping_mul(0x9e37_79b1) >> 24) as u8
}

fn fits_a_slot(size: u32) -> bool {
    size.is_multiple_of(4) && size as usize <= SLOT_BYTES
}
