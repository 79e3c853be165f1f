//! Unpacks a block of commands.

use super::{
    GROUP, History, OP_ANY, OP_BIND, OP_DEFINE, OP_DRAW, OP_END, OP_INSTANCES, OP_LAST_SITE, OP_LAYOUT,
    OP_PUSH, OP_PUSH_MASK, OP_PUSH_WHOLE, OP_SAME_DRAW, OP_SETS, OP_SITE, SITE_OF_BINDS, SITE_OF_DRAWS,
    SITE_OF_OTHERS, SITE_OF_SETS, SLOTS, dictionary_place, fits_a_slot,
};
use crate::{
    BindPoint, Command, Details, Draw, DrawCall, LayoutId, PipelineId, Push, PushHeader, SiteId, serial,
};
use bytes::Bytes;

/// Reads one block's commands in order. Cloning it marks a place to come back to.
#[derive(Clone, Default)]
pub struct Decoder {
    block: Bytes,
    at: usize,
    history: History,
    /// Where the last command's op lies.
    last_at: usize,
}

struct Cursor<'a, 'b> {
    bytes: &'a [u8],
    at: &'b mut usize,
}

impl<'a> Cursor<'a, '_> {
    #[inline(always)]
    fn byte(&mut self) -> Option<u8> {
        let byte = *self.bytes.get(*self.at)?;
        *self.at += 1;
        Some(byte)
    }

    #[inline(always)]
    fn word(&mut self) -> Option<u32> {
        let word = *self.bytes.get(*self.at..)?.first_chunk()?;
        *self.at += 4;
        Some(u32::from_le_bytes(word))
    }

    #[inline(always)]
    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    #[inline(always)]
    fn number(&mut self) -> Option<u32> {
        self.varint()?.try_into().ok()
    }

    #[inline(never)]
    fn serialized<T: serde::Deserialize<'a>>(&mut self) -> Option<T> {
        let (value, length) = serial::prefix(self.bytes.get(*self.at..)?)?;
        *self.at += length;
        Some(value)
    }
}

impl Decoder {
    /// Starts on a block.
    pub fn start(&mut self, block: Bytes) {
        (self.block, self.at) = (block, 0);
        self.history.clear();
    }

    /// Whether the block has no more commands.
    pub fn is_done(&self) -> bool {
        self.at >= self.block.len()
    }

    /// Drops the rest of the block.
    pub fn stop(&mut self) {
        self.at = self.block.len();
    }

    /// The next command. `None` means that the block is malformed, or was [done](Self::is_done).
    #[inline(always)]
    pub fn command(&mut self) -> Option<Command<'_>> {
        self.command_with_details().map(|(command, _)| command)
    }

    /// The same, and the command's details.
    #[inline(always)]
    pub fn command_with_details(&mut self) -> Option<(Command<'_>, Details)> {
        let history = &mut self.history;
        let mut input = Cursor { bytes: &self.block, at: &mut self.at };
        let (op, site) = loop {
            self.last_at = *input.at;
            match input.byte()? {
                op @ OP_PUSH..OP_END => {
                    unpack_push(op, &mut input, history)?;
                    break (op, usize::from(op) % SLOTS);
                }
                OP_SAME_DRAW => break (OP_SAME_DRAW, SITE_OF_DRAWS),
                OP_DRAW => {
                    let call = *DrawCall::ALL.get(input.number()? as usize)?;
                    history.last_draw = Some(Draw { call, count: input.number()? });
                    break (OP_DRAW, SITE_OF_DRAWS);
                }
                OP_DEFINE => {
                    let (slot, header): (usize, PushHeader) = (input.byte()?.into(), input.serialized()?);
                    if slot >= SLOTS || slot > history.slots.len() || !fits_a_slot(header.size) {
                        return None;
                    }
                    history.define(slot, header);
                }
                op @ OP_LAYOUT..OP_PUSH => {
                    history.slots.get_mut(usize::from(op) % SLOTS)?.header.layout = LayoutId(input.number()?)
                }
                OP_INSTANCES => history.instances = input.number()?,
                op @ OP_SITE..=OP_LAST_SITE => {
                    history.sites[usize::from(op - OP_SITE)] = SiteId(input.number()?)
                }
                op @ OP_BIND..OP_SETS => break (op, SITE_OF_BINDS),
                op @ OP_SETS..OP_SITE => break (op, SITE_OF_SETS),
                op => break (op, SITE_OF_OTHERS),
            }
        };
        let instances = if site == SITE_OF_DRAWS { history.instances } else { 0 };
        Some((read(op, &mut input, history)?, Details::new(history.sites[site], instances)))
    }

    /// What [`command`](Self::command) last gave, again.
    #[inline(always)]
    pub fn last(&self) -> Option<Command<'_>> {
        let mut input = Cursor { bytes: &self.block, at: &mut { self.last_at } };
        read(input.byte()?, &mut input, &self.history)
    }
}

/// The command with this op, once the history has taken it in.
#[inline(always)]
fn read<'a>(op: u8, input: &mut Cursor<'a, '_>, history: &'a History) -> Option<Command<'a>> {
    let point = |first: u8| BindPoint::ALL.get(usize::from(op - first)).copied();
    Some(match op {
        OP_PUSH..OP_END => {
            let slot = history.slots.get(usize::from(op) % SLOTS)?;
            let data = slot.words.as_flattened().get(..slot.header.size as usize)?;
            Command::Push(Push { header: slot.header, data })
        }
        OP_SAME_DRAW | OP_DRAW => Command::Draw(history.last_draw?),
        OP_BIND..OP_SETS => {
            Command::BindPipeline { point: point(OP_BIND)?, pipeline: PipelineId(input.number()?) }
        }
        OP_SETS..OP_SITE => Command::BindSets {
            point: point(OP_SETS)?,
            layout: LayoutId(input.number()?),
            first: input.number()?,
            count: input.number()?,
        },
        OP_ANY => input.serialized()?,
        _ => return None,
    })
}

#[inline(always)]
fn unpack_push(op: u8, input: &mut Cursor<'_, '_>, history: &mut History) -> Option<()> {
    let slot = history.slots.get_mut(usize::from(op) % SLOTS)?;
    if op >= OP_PUSH_WHOLE {
        let bytes = input.bytes.get(*input.at..)?.get(..slot.header.size as usize)?;
        slot.words.as_flattened_mut().get_mut(..bytes.len())?.copy_from_slice(bytes);
        *input.at += bytes.len();
        return Some(());
    } else if op >= OP_PUSH_MASK {
        slot.changed = input.varint()?;
    }
    let mut changed = slot.changed;
    while changed != 0 {
        let hits = input.byte()?;
        for bit in 0..GROUP {
            let word = if hits >> bit & 1 == 1 {
                history.dictionary[usize::from(input.byte()?)]
            } else {
                let word = input.word()?;
                history.dictionary[usize::from(dictionary_place(word))] = word;
                word
            };
            slot.words[changed.trailing_zeros() as usize % 64] = word.to_le_bytes();
            changed &= changed - 1;
            if changed == 0 {
                break;
            }
        }
    }
    Some(())
}
