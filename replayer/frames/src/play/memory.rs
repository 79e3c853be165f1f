//! Allocates memory anew for the device at hand.
//!
//! Each recorded allocation gets a backing of its size, and buffers lie in it at their recorded offsets, so that
//! they overlap as they did. Images, and buffers that don't fit there, get memory of their own. If the host could
//! write to such a one, it mirrors its part of the backing.

use super::addresses::Addresses;
use super::device::Device;
use super::objects::Image;
use crate::error::require;
use crate::{Error, Result};
use ash::vk;
use foldhash::HashMap;
use gpu_allocator::vulkan::{
    Allocation, AllocationCreateDesc, AllocationScheme, Allocator, AllocatorCreateDesc,
};
use gpu_allocator::{AllocationSizes, AllocatorDebugSettings, MemoryLocation};
use pcreplay_calls::{Binding, Id, TexelBlock};
use std::borrow::Cow;
use std::ops::Range;

/// Above any alignment that a device asks of a buffer in practice. It also pads each backing.
const BACKING_ALIGNMENT: u64 = 4096;

pub struct Memory {
    allocator: Allocator,
    types: Vec<vk::MemoryPropertyFlags>,
    recorded: HashMap<Id, Recorded>,
    placed: HashMap<Id, Placed>,
    pub addresses: Addresses,
    /// Whether shaders may read addresses from buffers.
    holds_addresses: bool,
}

pub struct Allocated {
    pub allocation: Allocation,
    /// The bit of its memory type.
    type_bit: u32,
}

struct Recorded {
    size: u64,
    host_visible: bool,
    backing: Option<Allocated>,
    mirrors: Vec<Id>,
    /// The program, until it frees it, and each resource in it.
    holders: u32,
}

struct Placed {
    memory: Id,
    own: Option<Allocation>,
    mirror: Option<Mirror>,
}

/// Rows of bytes: where the first starts and how far apart they are, in the backing and in the resource.
struct Mirror {
    from: (u64, u64),
    to: (u64, u64),
    rows: u64,
    row_bytes: u64,
}

impl Mirror {
    /// Copies the part of the backing that has `changed`.
    fn update(&self, backing: &[u8], own: &mut [u8], changed: Range<u64>) -> Option<()> {
        for row in changed.start.saturating_sub(self.from.0) / self.from.1.max(1)..self.rows {
            let start = self.from.0.checked_add(row.checked_mul(self.from.1)?);
            let start = start.filter(|&start| start < changed.end)?;
            let part = start.max(changed.start)..start.saturating_add(self.row_bytes).min(changed.end);
            if !part.is_empty() {
                let bytes = backing.get(part.start as usize..part.end as usize)?;
                let to = self.to.0 + row * self.to.1 + (part.start - start);
                own.get_mut(to as usize..)?.get_mut(..bytes.len())?.copy_from_slice(bytes);
            }
        }
        Some(())
    }
}

impl Memory {
    pub fn new(device: &Device<'_>) -> Result<Self> {
        let (instance, physical_device) = (device.replay.vulkan.instance(), device.replay.gpu.handle);
        let mut debug_settings = AllocatorDebugSettings::default();
        debug_settings.log_leaks_on_shutdown = false;
        let allocator = Allocator::new(&AllocatorCreateDesc {
            instance: instance.clone(),
            device: device.raw.clone(),
            physical_device,
            debug_settings,
            buffer_device_address: device.plan.has("bufferDeviceAddress"),
            allocation_sizes: AllocationSizes::new(64 << 20, 64 << 20),
        })?;
        // SAFETY: the device belongs to the instance.
        let properties = unsafe { instance.get_physical_device_memory_properties(physical_device) };
        let types = properties.memory_types_as_slice().iter().map(|kind| kind.property_flags).collect();
        let (recorded, placed, addresses) = Default::default();
        let holds_addresses = device.plan.loads_addresses;
        Ok(Self { allocator, types, recorded, placed, addresses, holds_addresses })
    }

    /// Memory that is zeroed if it is mapped, as fresh pages are.
    pub fn allocate(
        &mut self,
        mut requirements: vk::MemoryRequirements,
        mapped: bool,
        linear: bool,
    ) -> Result<Allocated> {
        use vk::MemoryPropertyFlags as Flags;
        let coherent = Flags::HOST_VISIBLE | Flags::HOST_COHERENT;
        let wishes = if mapped {
            [coherent | Flags::HOST_CACHED, coherent]
        } else {
            [Flags::DEVICE_LOCAL, Flags::empty()]
        };
        let allowed =
            || self.types.iter().enumerate().filter(|kind| requirements.memory_type_bits >> kind.0 & 1 == 1);
        let index =
            wishes.iter().find_map(|&wish| allowed().find(|kind| kind.1.contains(wish))).map(|kind| kind.0);
        requirements.memory_type_bits = index.map_or(0, |index| 1 << index);
        let mut allocation = self.allocator.allocate(&AllocationCreateDesc {
            name: "",
            requirements,
            location: MemoryLocation::Unknown,
            linear,
            allocation_scheme: AllocationScheme::GpuAllocatorManaged,
        })?;
        allocation.mapped_slice_mut().unwrap_or_default().fill(0);
        Ok(Allocated { allocation, type_bit: requirements.memory_type_bits })
    }

    pub fn free(&mut self, allocation: Allocation) {
        // It fails only for another allocator's.
        let _ = self.allocator.free(allocation);
    }

    pub fn add(&mut self, id: Id, size: u64, host_visible: bool) -> Result<()> {
        require(id != 0 && size < 1 << 48 && !self.recorded.contains_key(&id), "an allocation is malformed")?;
        self.recorded
            .insert(id, Recorded { size, host_visible, backing: None, mirrors: Vec::new(), holders: 1 });
        Ok(())
    }

    /// Lets go of a recorded allocation, for the program or for one resource.
    pub fn release(&mut self, id: Id) {
        let Some(memory) = self.recorded.get_mut(&id) else { return };
        memory.holders -= 1;
        if memory.holders == 0
            && let Some(backing) = self.recorded.remove(&id).and_then(|it| it.backing)
        {
            self.free(backing.allocation);
        }
    }

    fn recorded(&mut self, id: Id) -> Result<&mut Recorded> {
        self.recorded.get_mut(&id).ok_or(Error::Damaged("a record names memory that doesn't exist"))
    }

    /// A recorded allocation's backing, which is made of one of `memory_type_bits` if it is new.
    fn backing(&mut self, id: Id, memory_type_bits: u32) -> Result<&mut Allocated> {
        let Recorded { size, host_visible, ref mut backing, .. } = *self.recorded(id)?;
        let requirements = vk::MemoryRequirements {
            size: size + BACKING_ALIGNMENT,
            alignment: BACKING_ALIGNMENT,
            memory_type_bits,
        };
        let backing = match backing.take() {
            Some(backing) => backing,
            None => self.allocate(requirements, host_visible, true)?,
        };
        Ok(self.recorded(id)?.backing.insert(backing))
    }

    pub fn write(&mut self, id: Id, offset: u64, bytes: &[u8]) -> Result<()> {
        let Recorded { size, host_visible, .. } = *self.recorded(id)?;
        let changed = offset..offset.saturating_add(bytes.len() as u64);
        require(host_visible && changed.end <= size, "a write lies outside mapped memory")?;
        let mut bytes = Cow::Borrowed(bytes);
        if self.holds_addresses {
            self.addresses.rewrite_all(bytes.to_mut(), offset);
        }
        let backing =
            self.backing(id, !0)?.allocation.mapped_slice_mut().ok_or(vk::Result::ERROR_MEMORY_MAP_FAILED)?;
        backing[changed.start as usize..changed.end as usize].copy_from_slice(&bytes);
        let memory = &self.recorded[&id];
        for resource in &memory.mirrors {
            self.placed.get_mut(resource).and_then(|placed| placed.update(memory, changed.clone()));
        }
        Ok(())
    }

    pub fn bind_buffer(
        &mut self,
        device: &ash::Device,
        binding: &Binding,
        buffer: vk::Buffer,
        size: u64,
    ) -> Result<()> {
        let Recorded { size: room, host_visible, .. } = *self.recorded(binding.memory)?;
        require(binding.offset.saturating_add(size) <= room, "a buffer lies outside its memory")?;
        // SAFETY: the buffer is alive.
        let needs = unsafe { device.get_buffer_memory_requirements(buffer) };
        let Allocated { allocation: backing, type_bit } =
            self.backing(binding.memory, needs.memory_type_bits)?;
        let offset = backing.offset() + binding.offset;
        let fits = needs.memory_type_bits & *type_bit != 0
            && offset.is_multiple_of(needs.alignment)
            && binding.offset + needs.size <= backing.size();
        // SAFETY: the memory meets the buffer's needs, and outlives it.
        let bind = |memory: &Allocation, offset| unsafe {
            device.bind_buffer_memory(buffer, memory.memory(), offset)
        };
        if fits {
            bind(backing, offset)?;
            return self.place(binding, None, None);
        }
        let own = self.allocate(needs, host_visible, true)?.allocation;
        bind(&own, own.offset())?;
        let mirror = Mirror { from: (binding.offset, size), to: (0, size), rows: 1, row_bytes: size };
        self.place(binding, Some(own), host_visible.then_some(mirror))
    }

    pub fn bind_image(
        &mut self,
        device: &ash::Device,
        binding: &Binding,
        image: vk::Image,
        facts: &Image,
    ) -> Result<()> {
        let rows = binding.rows.filter(|_| {
            facts.is_linear && self.recorded.get(&binding.memory).is_some_and(|it| it.host_visible)
        });
        // SAFETY: the image is alive, and the memory meets its needs and outlives it.
        let own = unsafe {
            let own = self
                .allocate(device.get_image_memory_requirements(image), rows.is_some(), facts.is_linear)?
                .allocation;
            device.bind_image_memory(image, own.memory(), own.offset())?;
            own
        };
        let colour = vk::ImageAspectFlags::COLOR;
        let mirror = rows.zip(TexelBlock::of(facts.format, colour)).map(|(rows, block)| {
            // SAFETY: the image is linear.
            let now = unsafe {
                device
                    .get_image_subresource_layout(image, vk::ImageSubresource::default().aspect_mask(colour))
            };
            Mirror {
                from: (binding.offset.saturating_add(rows.offset), rows.pitch),
                to: (now.offset, now.row_pitch),
                rows: facts.extent.height.div_ceil(block.extent[1]).into(),
                row_bytes: u64::from(facts.extent.width.div_ceil(block.extent[0])) * u64::from(block.bytes),
            }
        });
        self.place(binding, Some(own), mirror)
    }

    fn place(&mut self, binding: &Binding, own: Option<Allocation>, mirror: Option<Mirror>) -> Result<()> {
        let mut placed = Placed { memory: 0, own, mirror };
        if placed.own.is_none() || placed.mirror.is_some() {
            let memory = self.recorded(binding.memory)?;
            placed.memory = binding.memory;
            memory.holders += 1;
            memory.mirrors.extend(placed.mirror.is_some().then_some(binding.resource));
            placed.update(memory, 0..memory.size);
        }
        self.placed.insert(binding.resource, placed);
        Ok(())
    }

    /// Takes back the memory of an object that has been destroyed, if it had any.
    pub fn unbind(&mut self, resource: Id) {
        let Some(placed) = self.placed.remove(&resource) else { return };
        self.addresses.remove(resource);
        if let Some(memory) = self.recorded.get_mut(&placed.memory) {
            memory.mirrors.retain(|&mirror| mirror != resource);
        }
        self.release(placed.memory);
        placed.own.into_iter().for_each(|own| self.free(own));
    }
}

impl Placed {
    fn update(&mut self, memory: &Recorded, changed: Range<u64>) -> Option<()> {
        let backing = memory.backing.as_ref()?.allocation.mapped_slice()?;
        self.mirror.as_ref()?.update(backing, self.own.as_mut()?.mapped_slice_mut()?, changed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mirror_moves_changed_bytes_to_its_own_pitch() {
        let mirror = Mirror { from: (1, 4), to: (0, 3), rows: 3, row_bytes: 2 };
        let (backing, mut own): (Vec<u8>, _) = ((0..16).collect(), [0; 9]);
        mirror.update(&backing, &mut own, 2..10);
        assert_eq!(own, [0, 2, 0, 5, 6, 0, 9, 0, 0]);
    }
}
