//! Follows the commands that copy, update or fill a buffer of descriptors.

use super::DescriptorMemory;
use super::sets::SetLayout;
use crate::Result;
use crate::play::Player;
use crate::play::device::Device;
use crate::play::memory::Memory;
use crate::play::objects::Objects;
use pcreplay_calls::commands as cmd;
use pcreplay_calls::vk::{self, Handle};
use pcreplay_calls::{Arena, Call, Id};

const OVERWRITTEN: &str = "a submit overwrites descriptors that it has bound, so the frames may look wrong";
const UNSEEN: &str =
    "descriptors are copied from a buffer that only the GPU has written, so the frames may look wrong";

impl Player<'_> {
    /// Follows a command that writes to a buffer.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass.
    pub unsafe fn follow_transfer(
        &mut self,
        commands: vk::CommandBuffer,
        call: &Call,
        arena: &Arena,
    ) -> Result<()> {
        let Player { descriptor_memory: this, objects, memory, device, .. } = self;
        if this.holders.is_empty() {
            return Ok(());
        }
        let Some((target, pieces)) = this.transferred(device, objects, memory, call, arena)? else {
            return Ok(());
        };
        let Some(holder) = this.holders.get_mut(&target) else { return Ok(()) };
        for (offset, bytes) in pieces {
            let changed = offset..offset + bytes.len() as u64;
            if !holder.contents.write(offset, &bytes) {
                continue;
            }
            let size_of = |layout| this.layouts.get(layout).map_or(0, |layout: &SetLayout| layout.size);
            let mut before = holder.bound.range(..(changed.end, Handle::from_raw(0)));
            if before.next_back().is_some_and(|(start, layout)| start + size_of(layout) > offset) {
                device.caution(OVERWRITTEN);
            }
            for (heap, plan) in holder.heaps.iter().zip(device.plan.heaps.iter().cycle()) {
                // SAFETY: the caller's command buffer is outside a render pass.
                unsafe {
                    heap.update_in_order(
                        device,
                        plan,
                        &this.table,
                        &holder.contents,
                        commands,
                        changed.clone(),
                    )
                };
            }
        }
        Ok(())
    }
}

impl DescriptorMemory {
    /// The buffer of descriptors that a command writes to, and the recorded bytes that it puts at each offset.
    #[allow(clippy::type_complexity)]
    fn transferred(
        &self,
        device: &Device<'_>,
        objects: &Objects<'_>,
        memory: &Memory,
        call: &Call,
        arena: &Arena,
    ) -> Result<Option<(Id, Vec<(u64, Vec<u8>)>)>> {
        let facts = |buffer| objects.buffers.get(&buffer).copied().unwrap_or_default();
        let (source, target, regions): (_, _, Vec<_>) = match *call {
            Call::CmdCopyBuffer(it) => (
                it.src_buffer,
                it.dst_buffer,
                arena.all(it.p_regions).iter().map(|it| [it.src_offset, it.dst_offset, it.size]).collect(),
            ),
            Call::CmdCopyBuffer2(it) => {
                let it = arena.one(it.p_copy_buffer_info)?;
                (
                    it.src_buffer,
                    it.dst_buffer,
                    arena
                        .all(it.p_regions)
                        .iter()
                        .map(|it| [it.src_offset, it.dst_offset, it.size])
                        .collect(),
                )
            }
            Call::CmdUpdateBuffer(cmd::CmdUpdateBuffer { dst_buffer, .. })
            | Call::CmdFillBuffer(cmd::CmdFillBuffer { dst_buffer, .. }) => {
                (dst_buffer, dst_buffer, Vec::new())
            }
            _ => return Ok(None),
        };
        let (source, target) = (facts(source).id, facts(target));
        if !self.holders.contains_key(&target.id) {
            return Ok(None);
        }
        let copied = |[from, to, size]: [u64; 3]| {
            let held = self.holders.get(&source).map(|holder| holder.contents.read(from..from + size));
            let bytes = held.or_else(|| memory.recorded_bytes(source, from..from + size));
            bytes.is_none().then(|| device.caution(UNSEEN));
            Some((to, bytes?))
        };
        let pieces = match *call {
            Call::CmdUpdateBuffer(it) => vec![(it.dst_offset, arena.bytes(it.p_data).to_vec())],
            Call::CmdFillBuffer(it) => {
                let words = it.size.min(target.size - it.dst_offset) / 4;
                vec![(it.dst_offset, it.data.to_le_bytes().repeat(words as usize))]
            }
            _ => regions.into_iter().filter_map(copied).collect(),
        };
        Ok(Some((target.id, pieces)))
    }
}
