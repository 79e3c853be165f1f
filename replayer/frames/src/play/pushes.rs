//! Issues a recording's pushes, which come from a light recording and not from among its calls.
//!
//! That is the trace's own light recording where it keeps the frame, so that an edited trace draws the edit, and
//! else the copy that was made at capture. The two lists of commands are lined up by the landmarks that both have.

use super::device::Device;
use super::memory::Memory;
use super::objects::Objects;
use crate::{Error, Result};
use ash::vk;
use bytes::Bytes;
use pcreplay_formats::{Block, Command, Decoder, Push, Reader};

/// A command that is in both lists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Landmark {
    Draw,
    BindPipeline,
    /// The start or end of a render pass or subpass.
    Pass,
    Execute,
    /// The end of the recording.
    End,
}

enum Blocks<'a> {
    Stored(Box<Reader>, std::vec::IntoIter<Block>),
    Copied(std::slice::Iter<'a, Bytes>),
}

pub struct Pushes<'a> {
    blocks: Blocks<'a>,
    decoder: Decoder,
    /// Where the light trace stores each secondary that is still to be executed.
    secondaries: std::vec::IntoIter<u64>,
}

impl<'a> Pushes<'a> {
    /// From the light recording at `offset`, or with none from the `copy`.
    pub fn new(reader: &Reader, offset: Option<u64>, copy: &'a [Bytes]) -> Result<Self> {
        let (blocks, secondaries) = match offset {
            None => (Blocks::Copied(copy.iter()), Vec::new()),
            Some(offset) => {
                let mut reader = Box::new(reader.clone());
                let stored = reader.recording(offset)?;
                (
                    Blocks::Stored(reader, stored.blocks.into_iter()),
                    stored.secondaries.iter().map(|it| it.0).collect(),
                )
            }
        };
        Ok(Self { blocks, decoder: Decoder::default(), secondaries: secondaries.into_iter() })
    }

    /// The light recording of the next secondary.
    pub fn next_secondary(&mut self) -> Option<u64> {
        self.secondaries.next()
    }

    #[cold]
    fn next_block(&mut self) -> Result<bool> {
        Ok(match &mut self.blocks {
            Blocks::Stored(reader, blocks) => {
                blocks.next().map(|block| reader.block(block, &mut self.decoder)).transpose()?
            }
            Blocks::Copied(blocks) => blocks.next().map(|block| self.decoder.start(block.clone())),
        }
        .is_some())
    }

    /// Gives `issue` each push up to the next landmark, which has to be `expected`.
    #[inline]
    pub fn advance(&mut self, expected: Landmark, mut issue: impl FnMut(Push<'_>)) -> Result<()> {
        let found = loop {
            if self.decoder.is_done() {
                if self.next_block()? {
                    continue;
                }
                break Landmark::End;
            }
            match self.decoder.command().ok_or(Error::Damaged("a block of commands is malformed"))? {
                Command::Push(push) => issue(push),
                Command::Draw(_) => break Landmark::Draw,
                Command::BindPipeline { .. } => break Landmark::BindPipeline,
                Command::BeginPass(_) | Command::NextSubpass | Command::EndPass => break Landmark::Pass,
                Command::Execute { .. } => break Landmark::Execute,
                _ => {}
            }
        };
        crate::error::require(found == expected, "a recording's pushes don't line up with its calls")
    }
}

/// Records a push, with its buffer addresses rewritten. One that could crash the driver is left out.
#[inline]
pub fn issue(
    device: &Device<'_>,
    objects: &Objects<'_>,
    memory: &Memory,
    commands: vk::CommandBuffer,
    push: Push<'_>,
) {
    let (header, limit) = (push.header, device.replay.gpu.properties.limits.max_push_constants_size);
    let is_sound = push.data.len() == header.size as usize
        && header.size > 0
        && (header.offset | header.size).is_multiple_of(4)
        && header.offset.saturating_add(header.size) <= limit;
    let Some(&layout) = objects.light_layouts.get(&header.layout).filter(|_| is_sound) else { return };
    let mut data = std::borrow::Cow::Borrowed(push.data);
    for at in device.plan.address_offsets.iter().filter_map(|offset| offset.checked_sub(header.offset)) {
        memory.addresses.rewrite(data.to_mut().get_mut(at as usize..).unwrap_or_default());
    }
    let stages = vk::ShaderStageFlags::from_raw(header.stages.0);
    // SAFETY: the command buffer is recording, the layout is alive, and the bytes lie in the device's bank.
    unsafe { device.raw.cmd_push_constants(commands, layout, stages, header.offset, &data) };
}
