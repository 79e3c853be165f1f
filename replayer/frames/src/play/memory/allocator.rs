//! Device memory for replay's own use.

use crate::Result;
use crate::play::device::Device;
use ash::vk;
use gpu_allocator::vulkan::{self, Allocation, AllocationCreateDesc, AllocationScheme, AllocatorCreateDesc};
use gpu_allocator::{AllocationSizes, AllocatorDebugSettings, MemoryLocation};

/// Memory is taken from the driver in blocks of this size. What is larger than a quarter of one gets memory of
/// just its own size, so that little is wasted. A device allows 4096 allocations at least.
const BLOCK_BYTES: u64 = 16 << 20;

pub struct Allocator {
    blocks: vulkan::Allocator,
    types: Vec<vk::MemoryPropertyFlags>,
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

    pub fn free(&mut self, allocation: Allocation) {
        // It fails only for another allocator's.
        let _ = self.blocks.free(allocation);
    }
}
