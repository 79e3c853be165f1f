//! Allocates memory anew for the device at hand.
//!
//! Each part of a recorded allocation that holds buffers or linear images gets a *backing*. They lie in it at their
//! recorded offsets, so that they overlap as they did. Other images, and what doesn't fit there, get memory of their
//! own, which equal images at one offset share. If the host could write to such a one, it mirrors its backing.

mod allocator;
mod mirror;

use super::addresses::Addresses;
use super::device::Device;
use super::objects::{Buffer, Image};
use crate::error::require;
use crate::survey::placements::PART_ALIGNMENT;
use crate::{Error, Result};
use allocator::Allocated;
pub use allocator::Allocator;

use foldhash::HashMap;
use gpu_allocator::vulkan::Allocation;
use mirror::Mirror;
use pcreplay_calls::{Binding, Id, TexelBlock, device_can_write, vk};
use std::collections::BTreeMap;
use std::ops::Range;

const SPLIT_ALIASES: &str =
    "resources that share memory can't do so on this device, so the frames may look wrong";
const UNLIKE_ALIASES: &str = "images that differ in format or size share memory, which they don't in replay, so the frames may look wrong";

pub struct Memory {
    pub allocator: Allocator,
    pub addresses: Addresses,
    recorded: HashMap<Id, Recorded>,
    placed: HashMap<Id, Placed>,
    /// Whether shaders may read addresses from buffers.
    holds_addresses: bool,
}

#[derive(Default)]
struct Recorded {
    size: u64,
    host_visible: bool,
    /// By their starts.
    parts: BTreeMap<u64, Part>,
    /// The buffers and linear images, by their offsets and ids, each with its end and whether it lies in a backing.
    tenants: BTreeMap<(u64, Id), (u64, bool)>,
    largest_tenant: u64,
    /// The memory of the resources that lie in no backing, by their offsets.
    own: HashMap<u64, Vec<Own>>,
    /// What the program wrote where an address has been rewritten.
    addresses: BTreeMap<u64, [u8; 8]>,
    /// The program, until it frees it, and each resource in it.
    holders: u32,
}

struct Part {
    end: u64,
    backing: Option<Allocated>,
    /// Whether it has ever held a resource that the device can write.
    is_writable: bool,
}

struct Own {
    allocation: Allocation,
    /// The kind of image that it is for.
    image: Option<Image>,
    users: Vec<Id>,
    mirror: Option<Mirror>,
}

#[derive(Clone, Copy)]
struct Placed {
    memory: Id,
    offset: u64,
}

impl Recorded {
    /// The start of each part that has some of `range`.
    fn parts_in(&self, range: Range<u64>) -> impl Iterator<Item = u64> {
        self.parts
            .range(..range.end)
            .rev()
            .take_while(move |part| part.1.end > range.start)
            .map(|part| *part.0)
    }

    /// The backing of the part that starts at `start`, which is made of one of `memory_type_bits` if it is new.
    fn backing(
        &mut self,
        start: u64,
        memory_type_bits: u32,
        allocator: &mut Allocator,
    ) -> Result<&mut Allocated> {
        let part = self.parts.get_mut(&start).ok_or(Error::Damaged("a resource lies outside its memory"))?;
        let size = part.end.min(self.size).saturating_sub(start) + PART_ALIGNMENT;
        let requirements = vk::MemoryRequirements { size, alignment: PART_ALIGNMENT, memory_type_bits };
        let backing = part
            .backing
            .take()
            .map_or_else(|| allocator.allocate_zeroed(requirements, self.host_visible, true), Ok)?;
        Ok(part.backing.insert(backing))
    }

    /// Brings the mirrors up to date with the bytes that have `changed`, in the part that starts at `start`.
    fn update_mirrors(&mut self, start: u64, changed: Range<u64>) -> Option<()> {
        let backing = self.parts.get(&start)?.backing.as_ref()?.allocation.mapped_slice()?;
        let near = (changed.start.saturating_sub(self.largest_tenant).max(start), 0)..(changed.end, 0);
        let apart = self.tenants.range(near).filter(|(_, (_, is_in_backing))| !is_in_backing);
        for (&(offset, _), _) in apart {
            for own in self.own.get_mut(&offset).into_iter().flatten() {
                let changed = changed.start - start..changed.end - start;
                own.mirror
                    .as_ref()
                    .zip(own.allocation.mapped_slice_mut())
                    .and_then(|(it, own)| it.update(backing, own, changed));
            }
        }
        Some(())
    }
}

impl Memory {
    pub fn new(device: &Device<'_>) -> Result<Self> {
        let (recorded, placed, addresses) = Default::default();
        let (allocator, holds_addresses) = (Allocator::new(device)?, device.plan.loads_addresses);
        Ok(Self { allocator, recorded, placed, addresses, holds_addresses })
    }

    pub fn add(&mut self, device: &Device<'_>, id: Id, size: u64, host_visible: bool) -> Result<()> {
        require(id != 0 && size < 1 << 48 && !self.recorded.contains_key(&id), "an allocation is malformed")?;
        let parts = device.plan.memory_parts.get(&id).into_iter().flatten();
        let parts =
            parts.map(|(&start, &end)| (start, Part { end, backing: None, is_writable: false })).collect();
        self.recorded.insert(id, Recorded { size, host_visible, parts, holders: 1, ..Recorded::default() });
        Ok(())
    }

    /// Lets go of a recorded allocation, for the program or for one resource.
    pub fn release(&mut self, id: Id) {
        let Some(memory) = self.recorded.get_mut(&id) else { return };
        memory.holders -= 1;
        if memory.holders == 0
            && let Some(Recorded { parts, own, .. }) = self.recorded.remove(&id)
        {
            let backings = parts.into_values().filter_map(|part| Some(part.backing?.allocation));
            let own = own.into_values().flatten().map(|own| own.allocation);
            backings.chain(own).for_each(|allocation| self.allocator.free(allocation));
        }
    }

    pub fn write(&mut self, id: Id, offset: u64, bytes: &[u8]) -> Result<()> {
        let memory = self.recorded.get_mut(&id).ok_or(NO_MEMORY)?;
        let written = offset..offset.saturating_add(bytes.len() as u64);
        require(memory.host_visible && written.end <= memory.size, "a write lies outside mapped memory")?;
        for start in memory.parts_in(written.clone()).collect::<Vec<_>>() {
            let mut changed = written.start.max(start)..written.end.min(memory.parts[&start].end);
            memory.backing(start, !0, &mut self.allocator)?;
            let backing = memory
                .parts
                .get_mut(&start)
                .and_then(|part| part.backing.as_mut()?.allocation.mapped_slice_mut());
            let backing = backing.ok_or(vk::Result::ERROR_MEMORY_MAP_FAILED)?;
            let at = |range: &Range<u64>| (range.start - start) as usize..(range.end - start) as usize;
            // A write may change half of an address, so the whole of each is put back and looked at again.
            let words = changed.start & !7..changed.end.next_multiple_of(8);
            for (place, word) in memory.addresses.extract_if(words.clone(), |_, _| true) {
                backing[at(&(place..place + 8))].copy_from_slice(&word);
            }
            backing[at(&changed)]
                .copy_from_slice(&bytes[(changed.start - offset) as usize..(changed.end - offset) as usize]);
            if self.holds_addresses {
                for (place, word) in
                    (words.start..).step_by(8).zip(backing[at(&words)].as_chunks_mut::<8>().0)
                {
                    let recorded = *word;
                    self.addresses.rewrite(word);
                    memory.addresses.extend((*word != recorded).then_some((place, recorded)));
                }
                changed = words;
            }
            memory.update_mirrors(start, changed);
        }
        Ok(())
    }

    pub fn may_hold_results(&self, id: Id, range: Range<u64>) -> bool {
        self.recorded
            .get(&id)
            .is_some_and(|memory| memory.parts_in(range).any(|start| memory.parts[&start].is_writable))
    }

    /// Some bytes of an allocation as they are now. Those that replay keeps no memory for are zeros.
    pub fn contents(&self, id: Id, offset: u64, length: usize) -> Vec<u8> {
        let (mut bytes, end) = (vec![0; length], offset.saturating_add(length as u64));
        for (memory, start) in self
            .recorded
            .get(&id)
            .into_iter()
            .flat_map(|memory| memory.parts_in(offset..end).map(move |start| (memory, start)))
        {
            let (part, from) = (&memory.parts[&start], offset.max(start));
            let backing = part.backing.as_ref().and_then(|it| it.allocation.mapped_slice());
            if let Some(own) =
                backing.and_then(|all| all.get((from - start) as usize..(end.min(part.end) - start) as usize))
            {
                bytes[(from - offset) as usize..][..own.len()].copy_from_slice(own);
            }
        }
        bytes
    }

    /// Some bytes of a buffer, with the addresses that the program wrote. `None` unless the host could write them.
    pub fn recorded_bytes(&self, buffer: Id, range: Range<u64>) -> Option<Vec<u8>> {
        let Placed { memory, offset } = *self.placed.get(&buffer)?;
        let memory = self.recorded.get(&memory).filter(|memory| memory.host_visible)?;
        let range = offset.checked_add(range.start)?..offset.checked_add(range.end)?;
        let start = memory.parts_in(range.clone()).next()?;
        let backing = memory.parts[&start].backing.as_ref()?.allocation.mapped_slice()?;
        let mut bytes =
            backing.get(range.start.checked_sub(start)? as usize..(range.end - start) as usize)?.to_vec();
        for (&place, word) in memory.addresses.range(range.start & !7..range.end) {
            for (place, &byte) in (place..).zip(word).filter(|(place, _)| range.contains(place)) {
                bytes[(place - range.start) as usize] = byte;
            }
        }
        Some(bytes)
    }

    /// Puts a buffer or a linear image of `size` recorded bytes in its backing, if it `may` and fits there.
    /// It returns the start of its part, and where to bind it.
    fn place(
        &mut self,
        device: &Device<'_>,
        binding: &Binding,
        size: u64,
        needs: vk::MemoryRequirements,
        may: bool,
    ) -> Result<(u64, Option<(vk::DeviceMemory, u64)>)> {
        let memory = self.recorded.get_mut(&binding.memory).ok_or(NO_MEMORY)?;
        let range = binding.offset..binding.offset.saturating_add(size.max(1));
        require(range.end <= memory.size, "a resource lies outside its memory")?;
        let start =
            memory.parts_in(range.clone()).last().filter(|&start| start <= range.start).unwrap_or(u64::MAX);
        let Allocated { allocation, type_bit } =
            memory.backing(start, needs.memory_type_bits, &mut self.allocator)?;
        let offset = allocation.offset() + (range.start - start);
        let fits = may
            && needs.memory_type_bits & *type_bit != 0
            && offset.is_multiple_of(needs.alignment)
            && range.start - start + needs.size <= allocation.size();
        // SAFETY: the memory is only bound to, and outlives what is bound.
        let place = fits.then(|| (unsafe { allocation.memory() }, offset));
        let near = (range.start.saturating_sub(memory.largest_tenant), 0)..(range.end, 0);
        let mut overlapping = memory.tenants.range(near).filter(|(_, tenant)| tenant.0 > range.start);
        if overlapping.any(|(_, &(_, is_in_backing))| !(fits && is_in_backing)) {
            device.caution(SPLIT_ALIASES);
        }
        memory.tenants.insert((range.start, binding.resource), (range.end, fits));
        memory.largest_tenant = memory.largest_tenant.max(size);
        Ok((start, place))
    }

    /// Memory outside any backing. An image gets that of an equal one at its offset, if there is one.
    fn place_apart(
        &mut self,
        device: &Device<'_>,
        binding: &Binding,
        needs: vk::MemoryRequirements,
        image: Option<Image>,
        mirror: Option<(u64, Mirror)>,
    ) -> Result<(vk::DeviceMemory, u64)> {
        // A swapchain's images have no memory, so each stands for an allocation of its own.
        let id = if binding.memory == 0 { binding.resource } else { binding.memory };
        let memory = match binding.memory {
            0 => self.recorded.entry(id).or_default(),
            _ => self.recorded.get_mut(&id).ok_or(NO_MEMORY)?,
        };
        let (start, mirror) = mirror.filter(|_| memory.host_visible).unzip();
        let all = memory.own.entry(binding.offset).or_default();
        let is_alias = |own: &Own| {
            own.image.zip(image).is_some_and(|(a, b)| a.is_like(&b))
                && own.allocation.size() >= needs.size
                && own.allocation.offset().is_multiple_of(needs.alignment)
        };
        let own = match all.iter().position(is_alias) {
            Some(index) => &mut all[index],
            None => {
                let is_linear = image.is_none_or(|image| image.is_linear);
                let is_aliased =
                    |own: &Own| own.image.zip(image).is_some_and(|(a, b)| a.may_alias && b.may_alias);
                all.iter().any(is_aliased).then(|| device.caution(UNLIKE_ALIASES));
                let starts_zeroed =
                    image.is_none_or(|it| it.initial_layout == vk::IMAGE_LAYOUT_ZERO_INITIALIZED_EXT);
                let allocate = if starts_zeroed { Allocator::allocate_zeroed } else { Allocator::allocate };
                let allocation =
                    allocate(&mut self.allocator, needs, mirror.is_some(), is_linear)?.allocation;
                all.push_mut(Own { allocation, image, users: Vec::new(), mirror })
            }
        };
        own.users.push(binding.resource);
        // SAFETY: the memory is only bound to, and outlives what is bound.
        let place = (unsafe { own.allocation.memory() }, own.allocation.offset());
        start.and_then(|start| {
            memory.update_mirrors(start, binding.offset..binding.offset + memory.largest_tenant)
        });
        Ok(place)
    }

    fn mark_writable(&mut self, id: Id, start: u64, is_writable: bool) {
        self.recorded
            .get_mut(&id)
            .and_then(|it| it.parts.get_mut(&start))
            .into_iter()
            .for_each(|part| part.is_writable |= is_writable);
    }

    fn hold(&mut self, binding: &Binding) {
        let memory = if binding.memory == 0 { binding.resource } else { binding.memory };
        self.recorded.entry(memory).and_modify(|memory| memory.holders += 1);
        self.placed.insert(binding.resource, Placed { memory, offset: binding.offset });
    }

    pub fn bind_buffer(
        &mut self,
        device: &Device<'_>,
        binding: &Binding,
        buffer: vk::Buffer,
        &Buffer { size, usage, .. }: &Buffer,
    ) -> Result<()> {
        // SAFETY: the buffer is alive.
        let needs = unsafe { device.raw.get_buffer_memory_requirements(buffer) };
        let (start, place) = self.place(device, binding, size, needs, true)?;
        self.mark_writable(binding.memory, start, device_can_write(usage));
        let mirror = Mirror { from: (binding.offset - start, size), to: (0, size), rows: 1, row_bytes: size };
        let (memory, offset) = place
            .map_or_else(|| self.place_apart(device, binding, needs, None, Some((start, mirror))), Ok)?;
        self.hold(binding);
        self.allocator.clear_new(device)?;
        // SAFETY: the memory meets the buffer's needs, and outlives it.
        Ok(unsafe { device.raw.bind_buffer_memory(buffer, memory, offset) }?)
    }

    pub fn bind_image(
        &mut self,
        device: &Device<'_>,
        binding: &Binding,
        image: vk::Image,
        facts: &Image,
    ) -> Result<()> {
        let colour = vk::ImageAspectFlags::COLOR;
        // SAFETY: the image is alive.
        let needs = unsafe { device.raw.get_image_memory_requirements(image) };
        let (mut place, mut mirror) = (None, None);
        if let Some((rows, block)) =
            binding.rows.filter(|_| facts.is_linear).zip(TexelBlock::of(facts.format, colour))
        {
            // SAFETY: the image is linear.
            let now = unsafe {
                device
                    .raw
                    .get_image_subresource_layout(image, vk::ImageSubresource::default().aspect_mask(colour))
            };
            let count = u64::from(facts.extent.height.div_ceil(block.extent[1]));
            let row_bytes = u64::from(facts.extent.width.div_ceil(block.extent[0])) * u64::from(block.bytes);
            let size =
                rows.pitch.saturating_mul(count - 1).saturating_add(rows.offset).saturating_add(row_bytes);
            let has_same_rows = (now.offset, now.row_pitch) == (rows.offset, rows.pitch)
                && [facts.levels, facts.layers, facts.extent.depth] == [1; 3];
            let start;
            (start, place) = self.place(device, binding, size, needs, has_same_rows)?;
            self.mark_writable(binding.memory, start, facts.usage != vk::ImageUsageFlags::SAMPLED);
            let from = (binding.offset - start + rows.offset, rows.pitch);
            mirror = Some((start, Mirror { from, to: (now.offset, now.row_pitch), rows: count, row_bytes }));
        }
        let (memory, offset) =
            place.map_or_else(|| self.place_apart(device, binding, needs, Some(*facts), mirror), Ok)?;
        self.hold(binding);
        self.allocator.clear_new(device)?;
        // SAFETY: the memory meets the image's needs, and outlives it.
        Ok(unsafe { device.raw.bind_image_memory(image, memory, offset) }?)
    }

    /// Takes back the memory of an object that has been destroyed, if it had any.
    pub fn unbind(&mut self, resource: Id) {
        let Some(Placed { memory: id, offset }) = self.placed.remove(&resource) else { return };
        self.addresses.remove(resource);
        let Some(memory) = self.recorded.get_mut(&id) else { return };
        memory.tenants.remove(&(offset, resource));
        if let Some(all) = memory.own.get_mut(&offset) {
            all.iter_mut().for_each(|own| own.users.retain(|&user| user != resource));
            // What an image that may be aliased holds outlasts it.
            let is_unused =
                |own: &mut Own| own.users.is_empty() && own.image.is_none_or(|image| !image.may_alias);
            all.extract_if(.., is_unused).for_each(|own| self.allocator.free(own.allocation));
            if all.is_empty() {
                memory.own.remove(&offset);
            }
        }
        self.release(id);
    }
}

const NO_MEMORY: Error = Error::Damaged("a record names memory that doesn't exist");
