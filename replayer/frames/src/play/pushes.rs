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
use pcreplay_formats::{Block, Command, Decoder, Push, PushHeader, Reader};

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
    /// With descriptor heaps, the pushes since the last landmark. They are issued after the binds that followed them, so
    /// one that a bind has ended must be left out, or it would end that bind.
    waiting: Option<Vec<(PushHeader, Vec<u8>)>>,
}

impl<'a> Pushes<'a> {
    /// From the light recording at `offset`, or with none from the `copy`.
    pub fn new(reader: &Reader, offset: Option<u64>, copy: &'a [Bytes], has_heaps: bool) -> Result<Self> {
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
        Ok(Self {
            blocks,
            decoder: Decoder::default(),
            secondaries: secondaries.into_iter(),
            waiting: has_heaps.then(Vec::new),
        })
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
    pub fn advance(&mut self, expected: Landmark, mut issue: impl FnMut(Push<'_>)) -> Result<()> {
        let found = loop {
            if self.decoder.is_done() {
                if self.next_block()? {
                    continue;
                }
                break Landmark::End;
            }
            match self.decoder.command().ok_or(Error::Damaged("a block of commands is malformed"))? {
                Command::Push(push) => match &mut self.waiting {
                    Some(waiting) => waiting.push((push.header, push.data.to_vec())),
                    None => issue(push),
                },
                Command::BindHeap(_) => {
                    self.waiting.iter_mut().for_each(|all| all.retain(|push| push.0.is_data()))
                }
                Command::BindSets { .. } | Command::BindDescriptorBuffers => {
                    self.waiting.iter_mut().for_each(|all| all.retain(|push| !push.0.is_data()))
                }
                Command::Draw(_) => break Landmark::Draw,
                Command::BindPipeline { .. } => break Landmark::BindPipeline,
                Command::BeginPass(_) | Command::NextSubpass | Command::EndPass => break Landmark::Pass,
                Command::Execute { .. } => break Landmark::Execute,
                _ => {}
            }
        };
        for (header, data) in self.waiting.iter_mut().flat_map(|all| all.drain(..)) {
            issue(Push { header, data: &data });
        }
        crate::error::require(found == expected, "a recording's pushes don't line up with its calls")
    }
}

/// Records a push, with its buffer addresses rewritten. One that could crash the driver is left out.
pub fn issue(
    device: &Device<'_>,
    objects: &Objects<'_>,
    memory: &Memory,
    commands: vk::CommandBuffer,
    push: Push<'_>,
) {
    let (header, plan) = (push.header, device.plan);
    let (layout, limit) = match (objects.light_layouts.get(&header.layout), &plan.heaps) {
        (_, Some(heaps)) if header.is_data() => (None, heaps.limits.max_push_data_size),
        (Some(&layout), _) => {
            (Some(layout), device.replay.gpu.properties.limits.max_push_constants_size.into())
        }
        _ => return,
    };
    let is_whole = push.data.len() == header.size as usize
        && header.size > 0
        && (header.offset | header.size).is_multiple_of(4);
    if !is_whole {
        return;
    }
    if u64::from(header.offset) + u64::from(header.size) > limit {
        return device
            .caution("a push ends past this device's limit and is left out, so the frames may look wrong");
    }
    let mut data = std::borrow::Cow::Borrowed(push.data);
    if header.is_data() && plan.maps_push_data && plan.loads_addresses {
        memory.addresses.rewrite_all(data.to_mut(), header.offset.into());
    } else {
        for at in plan.address_offsets.iter().filter_map(|offset| offset.checked_sub(header.offset)) {
            memory.addresses.rewrite(data.to_mut().get_mut(at as usize..).unwrap_or_default());
        }
    }
    let stages = vk::ShaderStageFlags::from_raw(header.stages.0);
    // SAFETY: the command buffer is recording, the layout is alive, and the bytes lie in the device's bank.
    unsafe {
        match layout {
            Some(layout) => device.raw.cmd_push_constants(commands, layout, stages, header.offset, &data),
            None => device.cmd_push_data(commands, header.offset, &data),
        }
    }
}
