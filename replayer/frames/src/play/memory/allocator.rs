//! Device memory for replay's own use.

use crate::Result;
use crate::play::device::Device;
use crate::survey::placements::PART_ALIGNMENT;
use ash::vk;
use gpu_allocator::vulkan::{self, Allocation, AllocationCreateDesc, AllocationScheme, AllocatorCreateDesc};
use gpu_allocator::{AllocationSizes, AllocatorDebugSettings, MemoryLocation};
use std::ops::Range;

/// Memory is taken from the driver in blocks of this size. What is larger than a quarter of one gets memory of
/// just its own size, so that little is wasted. A device allows 4096 allocations at least.
const BLOCK_BYTES: u64 = 16 << 20;

pub struct Allocator {
    blocks: vulkan::Allocator,
    types: Vec<vk::MemoryPropertyFlags>,
    /// Memory that only the device can fill with zeros, each with the bit of its type.
    uncleared: Vec<(vk::DeviceMemory, Range<u64>, u32)>,
}

pub struct Allocated {
    pub allocation: Allocation,
    /// The bit of its memory type.
    pub type_bit: u32,
}

impl Allocator {
    pub fn new(device: &Device<'_>) -> Result<Self> {
        let (instance, physical_device) = (device.replay.vulkan.instance(), device.replay.gpu.handle);
        let mut debug_settings = AllocatorDebugSettings::default();
        debug_settings.log_leaks_on_shutdown = false;
        let blocks = vulkan::Allocator::new(&AllocatorCreateDesc {
            instance: instance.clone(),
            device: device.raw.clone(),
            physical_device,
            debug_settings,
            buffer_device_address: device.plan.has("bufferDeviceAddress"),
            allocation_sizes: AllocationSizes::new(BLOCK_BYTES, BLOCK_BYTES),
        })?;
        // SAFETY: the device belongs to the instance.
        let properties = unsafe { instance.get_physical_device_memory_properties(physical_device) };
        Ok(Self {
            blocks,
            uncleared: Vec::new(),
            types: properties.memory_types_as_slice().iter().map(|kind| kind.property_flags).collect(),
        })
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
        let mut allocation = self.blocks.allocate(&AllocationCreateDesc {
            name: "",
            requirements,
            location: MemoryLocation::Unknown,
            linear,
            // With no resource named, this is a plain allocation.
            allocation_scheme: match requirements.size > BLOCK_BYTES / 4 {
                true => AllocationScheme::DedicatedBuffer(vk::Buffer::null()),
                false => AllocationScheme::GpuAllocatorManaged,
            },
        })?;
        allocation.mapped_slice_mut().unwrap_or_default().fill(0);
        Ok(Allocated { allocation, type_bit: requirements.memory_type_bits })
    }

    /// The same, but memory that isn't mapped is zeroed too, by the next [`clear_new`](Self::clear_new). A program may have asked
    /// for zeros when it allocated, and a graphics card's memory starts as garbage.
    pub fn allocate_zeroed(
        &mut self,
        mut requirements: vk::MemoryRequirements,
        mapped: bool,
        linear: bool,
    ) -> Result<Allocated> {
        // A buffer has to fit over all of it.
        requirements.alignment = requirements.alignment.max(PART_ALIGNMENT);
        requirements.size = requirements.size.next_multiple_of(PART_ALIGNMENT);
        let made = self.allocate(requirements, mapped, linear)?;
        let (allocation, start) = (&made.allocation, made.allocation.offset());
        if allocation.mapped_ptr().is_none() {
            // SAFETY: the memory is only bound to, before anything is freed.
            self.uncleared.push((
                unsafe { allocation.memory() },
                start..start + requirements.size,
                made.type_bit,
            ));
        }
        Ok(made)
    }

    pub fn clear_new(&mut self, device: &Device<'_>) -> Result<()> {
        for (memory, bytes, type_bit) in std::mem::take(&mut self.uncleared) {
            let info = vk::BufferCreateInfo::default()
                .size(bytes.end - bytes.start)
                .usage(vk::BufferUsageFlags::TRANSFER_DST);
            // SAFETY: the buffer is new, is bound only to memory that meets its needs, and outlives the work unless that hangs.
            unsafe {
                let buffer = device.raw.create_buffer(&info, None)?;
                let needs = device.raw.get_buffer_memory_requirements(buffer);
                if needs.memory_type_bits & type_bit != 0
                    && needs.size == info.size
                    && bytes.start.is_multiple_of(needs.alignment)
                {
                    device.raw.bind_buffer_memory(buffer, memory, bytes.start)?;
                    device.perform(|commands| {
                        device.raw.cmd_fill_buffer(commands, buffer, 0, vk::WHOLE_SIZE, 0);
                        device.barrier(commands, &[]);
                    })?;
                } else {
                    device.caution(
                        "this device can't fill some new memory with zeros, so the frames may look wrong",
                    );
                }
                device.raw.destroy_buffer(buffer, None);
            }
        }
        Ok(())
    }

    pub fn free(&mut self, allocation: Allocation) {
        // It fails only for another allocator's.
        let _ = self.blocks.free(allocation);
    }
}
