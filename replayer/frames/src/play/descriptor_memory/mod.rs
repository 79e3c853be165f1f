//! Descriptors that the program keeps in its own buffers: in descriptor heaps and descriptor buffers.
//!
//! A descriptor's bytes belong to one driver and one run. So the program's buffers keep the recorded bytes, and are never
//! bound. Replay follows what the host and the commands put there, and binds buffers of its own with the same descriptors.

mod contents;
mod heaps;
mod progress;
mod sets;
mod table;
mod transfers;

use super::Player;
use super::device::Device;
use super::memory::{Allocator, Memory};
use super::objects::Buffer;
use crate::arguments::mapping_arrays;
use crate::error::require;
use crate::plan::adapt::DESCRIPTOR_BUFFER_USAGE;
use crate::play::own_buffer::OwnBuffer;
use crate::{Error, Result};
use contents::Contents;
use foldhash::HashMap;
use heaps::{Heap, Place};
use pcreplay_calls::commands as cmd;
use pcreplay_calls::vk::{self, Handle};
use pcreplay_calls::{Arena, Binding, Call, Id};
use pcreplay_formats::Heap as HeapKind;
use progress::Progress;
pub use sets::InSet;
use sets::SetLayout;
use std::collections::BTreeSet;
use table::Table;

/// A set larger than this is written anew only where it has changed.
const LARGE_SET_BYTES: u64 = 16 << 10;
/// A buffer is read this much at a time.
const PIECE_BYTES: u64 = 1 << 20;
const NO_BUFFER: Error = Error::Damaged("descriptors are bound from no buffer that can hold them");

/// One of the program's buffers that can hold descriptors.
struct Holder {
    facts: Buffer,
    binding: Binding,
    contents: Contents,
    heaps: Vec<Heap>,
    /// What stands for it as a descriptor buffer.
    sets: Option<OwnBuffer>,
    /// The sets that this batch binds, by offset.
    bound: BTreeSet<(u64, vk::DescriptorSetLayout)>,
    large_sets: HashMap<(u64, vk::DescriptorSetLayout), Progress>,
}

#[derive(Default)]
pub struct DescriptorMemory {
    table: Table,
    holders: HashMap<Id, Holder>,
    layouts: HashMap<vk::DescriptorSetLayout, SetLayout>,
}

/// The descriptor buffers that a command buffer has bound: each one's id, and the offset in it.
pub type BoundBuffers = Vec<(Id, u64)>;

impl DescriptorMemory {
    /// Takes note of a buffer that has just got its memory.
    pub fn add_buffer(&mut self, facts: Buffer, binding: &Binding, memory: &Memory) {
        if !facts.usage.intersects(DESCRIPTOR_BUFFER_USAGE | vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT) {
            return;
        }
        let (mut contents, heaps, sets, bound, large_sets): (Contents, _, _, _, _) = Default::default();
        for start in (0..facts.size).step_by(PIECE_BYTES as usize) {
            let Some(bytes) = memory.recorded_bytes(facts.id, start..facts.size.min(start + PIECE_BYTES))
            else {
                break;
            };
            contents.write(start, &bytes);
        }
        self.holders
            .insert(facts.id, Holder { facts, binding: *binding, contents, heaps, sets, bound, large_sets });
    }

    /// Forgets the buffers that `is_gone`.
    pub fn remove_buffers(
        &mut self,
        device: &Device<'_>,
        allocator: &mut Allocator,
        is_gone: impl Fn(Id) -> bool,
    ) {
        for (_, holder) in self.holders.extract_if(|&id, _| is_gone(id)) {
            let own = holder.heaps.into_iter().map(|heap| heap.own).chain(holder.sets);
            own.for_each(|own| own.destroy(device, allocator));
        }
    }

    pub fn remove_layout(&mut self, layout: vk::DescriptorSetLayout) {
        if self.layouts.remove(&layout).is_some() {
            self.holders.values_mut().for_each(|holder| holder.large_sets.retain(|set, _| set.1 != layout));
        }
    }

    /// Follows a write of the host to an allocation.
    pub fn host_write(&mut self, memory: Id, offset: u64, bytes: &[u8]) {
        for holder in self.holders.values_mut().filter(|holder| holder.binding.memory == memory) {
            let own = holder.binding.offset;
            let (start, end) = (offset.max(own), (offset + bytes.len() as u64).min(own + holder.facts.size));
            if start < end {
                holder
                    .contents
                    .write(start - own, &bytes[(start - offset) as usize..(end - offset) as usize]);
            }
        }
    }

    /// Follows a call that has created something. `created` is its handle.
    pub fn remember(&mut self, device: &Device<'_>, call: &Call, arena: &Arena, created: u64) -> Result<()> {
        use vk::DescriptorSetLayoutCreateFlags as Flags;
        if let (Call::CreateDescriptorSetLayout(it), Some(plan)) = (call, &device.plan.descriptor_buffers)
            && let info = arena.one(it.p_create_info)?
            && info.flags.contains(Flags::DESCRIPTOR_BUFFER_EXT)
        {
            self.layouts.insert(Handle::from_raw(created), SetLayout::new(plan, info, arena));
        }
        Ok(())
    }

    pub fn locate_bindings(
        &mut self,
        device: &Device<'_>,
        handle: vk::DescriptorSetLayout,
        size: u64,
        offsets: &[(u32, u64)],
    ) -> Result<()> {
        let layout = self.layouts.get_mut(&handle).zip(device.plan.descriptor_buffers.as_ref());
        layout.map_or(Ok(()), |(layout, plan)| layout.locate(device, plan, handle, size, offsets))
    }

    /// What one descriptor of the set at `offset` in a descriptor buffer stands for, if that is a buffer.
    pub fn in_set(
        &self,
        buffer: Id,
        offset: u64,
        layout: vk::DescriptorSetLayout,
        binding: u32,
        element: u32,
    ) -> Option<InSet> {
        self.layouts.get(&layout)?.read(
            &self.table,
            &self.holders.get(&buffer)?.contents,
            offset,
            binding,
            element,
        )
    }

    /// The recorded address and the size of the buffer whose descriptor lies at a recorded address.
    pub fn range_at(&self, memory: &Memory, address: u64) -> Option<(u64, u64)> {
        memory.addresses.around(address).find_map(|(id, offset, _)| {
            self.table.range_of(&self.holders.get(&id)?.contents.read(offset..offset + self.table.longest()))
        })
    }

    /// Says so if a shader has written descriptors, which replay doesn't follow. Where the host can't read them, it says so if one could.
    pub fn check_stores(&self, device: &Device<'_>, memory: &Memory) {
        let has_changed = |Holder { facts, contents, .. }: &Holder| {
            (0..facts.size)
                .step_by(PIECE_BYTES as usize)
                .map(|start| start..facts.size.min(start + PIECE_BYTES))
                .any(|piece| {
                    let now = memory.recorded_bytes(facts.id, piece.clone());
                    let may_store = facts.usage.contains(vk::BufferUsageFlags::STORAGE_BUFFER);
                    now.map_or(may_store, |now| {
                        let known = contents.read(piece);
                        now != known && self.table.find_all(&now, 4).ne(self.table.find_all(&known, 4))
                    })
                })
        };
        if device.plan.shaders_store
            && self.holders.values().filter(|it| it.sets.is_some() || !it.heaps.is_empty()).any(has_changed)
        {
            device.caution(
                "a shader may write descriptors, which replay doesn't follow, so the frames may look wrong",
            );
        }
    }

    pub fn begin_batch(&mut self, device: &Device<'_>) {
        let Some(plan) = &device.plan.heaps else { return };
        for Holder { heaps, contents, .. } in self.holders.values_mut() {
            heaps.iter_mut().for_each(|heap| heap.update(plan, &self.table, contents));
        }
    }

    /// Writes the sets that the batch has bound, once it is recorded and before it runs.
    pub fn end_batch(&mut self, device: &Device<'_>) {
        let Some(plan) = &device.plan.descriptor_buffers else { return };
        for Holder { contents, sets, bound, large_sets, .. } in self.holders.values_mut() {
            // A set of variable length may end sooner than its layout says, so those after it are written later.
            for set @ (offset, handle) in std::mem::take(bound) {
                let Some((layout, own)) = self.layouts.get(&handle).zip(sets.as_mut()) else { continue };
                let progress = (layout.size > LARGE_SET_BYTES).then(|| large_sets.entry(set).or_default());
                let since =
                    progress.map_or(0, |progress| progress.advance(contents.version, self.table.revisions));
                layout.write(plan, &self.table, contents, offset, since, own);
            }
        }
    }
}

/// The buffer with `usage` that has `size` bytes at a recorded address, and the offset in it.
fn find<'a>(
    holders: &'a mut HashMap<Id, Holder>,
    memory: &Memory,
    address: u64,
    size: u64,
    usage: vk::BufferUsageFlags,
) -> Result<(&'a mut Holder, u64)> {
    let holds = |&(id, offset, _): &(Id, u64, u64)| {
        holders
            .get(&id)
            .is_some_and(|it| it.facts.usage.intersects(usage) && size.max(1) <= it.facts.size - offset)
    };
    let (id, offset, _) = memory.addresses.around(address).find(holds).ok_or(NO_BUFFER)?;
    Ok((holders.get_mut(&id).ok_or(NO_BUFFER)?, offset))
}

/// Takes the mappings of a call's shaders to this device's heaps.
pub fn fit_mappings(device: &Device<'_>, call: &Call, arena: &mut Arena) {
    let Some(plan) = device.plan.heaps.as_ref().filter(|plan| plan.scale > 1) else { return };
    for array in mapping_arrays(call, arena) {
        arena.all_mut(array).iter_mut().for_each(|mapping| heaps::scale_mapping(mapping, plan.scale as u32));
    }
}

impl Player<'_> {
    /// Has this device write the descriptors that a call had the recorded one write.
    pub fn write_descriptors(&mut self, call: &Call, arena: &mut Arena) -> Result<()> {
        self.descriptor_memory.table.write(&self.device, &self.objects, &self.memory.addresses, call, arena)
    }

    /// Points a bind at the heap that stands for the program's.
    pub fn fit_heap(&mut self, kind: HeapKind, info: &mut vk::BindHeapInfoEXT) -> Result<()> {
        let plan = self.device.plan.heaps.as_ref().ok_or(NO_BUFFER)?;
        let vk::DeviceAddressRangeKHR { address, size } = info.heap_range;
        let reserved =
            info.reserved_range_offset..info.reserved_range_offset.saturating_add(info.reserved_range_size);
        require(
            reserved.end <= size && (size | reserved.start | reserved.end).is_multiple_of(4),
            "a heap is malformed",
        )?;
        let DescriptorMemory { table, holders, .. } = &mut self.descriptor_memory;
        let (holder, offset) =
            find(holders, &self.memory, address, size, vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT)?;
        let place = Place { kind, range: offset..offset + size, reserved };
        if holder.heaps.iter().all(|heap| heap.place != place) {
            let heap = Heap::new(&self.device, plan, &mut self.memory.allocator, place.clone())?;
            holder.heaps.push_mut(heap).update(plan, table, &holder.contents);
        }
        holder.heaps.iter().filter(|heap| heap.place == place).for_each(|heap| heap.describe(info));
        Ok(())
    }

    /// The same for the heaps that a secondary command buffer inherits.
    pub fn fit_inherited_heaps(&mut self, begin: &cmd::BeginCommandBuffer, arena: &mut Arena) -> Result<()> {
        let inheritance = arena.maybe(arena.one(begin.p_begin_info)?.p_inheritance_info);
        let heaps = inheritance
            .and_then(|it| arena.find::<vk::CommandBufferInheritanceDescriptorHeapInfoEXT>(it.p_next));
        let Some(&heaps) = heaps else { return Ok(()) };
        for (kind, info) in [
            (HeapKind::Resource, heaps.p_resource_heap_bind_info),
            (HeapKind::Sampler, heaps.p_sampler_heap_bind_info),
        ] {
            arena.all_mut(info).iter_mut().try_for_each(|info| self.fit_heap(kind, info))?;
        }
        Ok(())
    }

    /// Points a bind at the descriptor buffers that stand for the program's.
    pub fn fit_descriptor_buffers(
        &mut self,
        call: &cmd::CmdBindDescriptorBuffersEXT,
        arena: &mut Arena,
    ) -> Result<BoundBuffers> {
        let plan = self.device.plan.descriptor_buffers.as_ref().ok_or(NO_BUFFER)?;
        let mut bound = Vec::new();
        for index in 0..call.buffer_count as usize {
            let info = &mut arena.all_mut(call.p_binding_infos)[index];
            let (holder, offset) = find(
                &mut self.descriptor_memory.holders,
                &self.memory,
                info.address,
                1,
                DESCRIPTOR_BUFFER_USAGE,
            )?;
            let (size, usage) = (plan.scale * holder.facts.size, holder.facts.usage);
            let own = match &mut holder.sets {
                Some(own) => own,
                none => none.insert(OwnBuffer::new(
                    &self.device,
                    &mut self.memory.allocator,
                    size,
                    plan.own.alignment.into(),
                    usage,
                )?),
            };
            // The usage has to be the buffer's own.
            (info.address, info.usage) = (own.address + plan.scale * offset, usage | OwnBuffer::USAGE);
            let chain = info.p_next;
            if let Some(wide) = arena.find_mut::<vk::BufferUsageFlags2CreateInfoKHR<'static>>(chain) {
                wide.usage = vk::BufferUsageFlags2KHR::from_raw((usage | OwnBuffer::USAGE).as_raw().into());
            }
            if let Some(pushed) =
                arena.find_mut::<vk::DescriptorBufferBindingPushDescriptorBufferHandleEXT<'static>>(chain)
            {
                pushed.buffer = own.buffer;
            }
            bound.push((holder.facts.id, offset));
        }
        Ok(bound)
    }

    /// Notes the sets that a command binds, and takes their offsets to this device's buffers.
    pub fn fit_set_offsets(
        &mut self,
        call: &cmd::CmdSetDescriptorBufferOffsetsEXT,
        arena: &mut Arena,
        bound: &BoundBuffers,
    ) -> Result<()> {
        let plan = self.device.plan.descriptor_buffers.as_ref().ok_or(NO_BUFFER)?;
        let layouts =
            self.objects.descriptors.set_layouts_of(call.layout).iter().skip(call.first_set as usize);
        require(layouts.len() >= call.set_count as usize, "sets are bound past their layout's last")?;
        let indices = arena.all(call.p_buffer_indices).to_vec();
        for ((offset, index), &layout) in arena.all_mut(call.p_offsets).iter_mut().zip(indices).zip(layouts) {
            let &(id, start) = bound.get(index as usize).ok_or(NO_BUFFER)?;
            let holder = self.descriptor_memory.holders.get_mut(&id).ok_or(NO_BUFFER)?;
            require(*offset <= holder.facts.size - start, "a set lies outside its descriptor buffer")?;
            holder.bound.insert((start + *offset, layout));
            *offset *= plan.scale;
            if plan.scale > 1 && *offset >= plan.limits.max_resource_descriptor_buffer_range {
                return Err(self.device.lacks(format!("a descriptor buffer of over {offset} bytes")));
            }
        }
        Ok(())
    }
}
