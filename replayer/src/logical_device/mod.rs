//! The logical device that both kinds of replay run on. It has one queue, for graphics and compute.

mod abilities;

pub use abilities::{Abilities, Request};

use crate::{Gpu, Vulkan};
use ash::prelude::VkResult;
use pcreplay_calls::Functions;
use pcreplay_calls::commands::CmdPushDataEXT;
use pcreplay_calls::vk::{self, Handle, TaggedStructure};
use std::cell::{Cell, RefCell};
use std::ffi::CString;

type Cleanup = Box<dyn FnOnce(&ash::Device)>;

/// A device, and the objects that are destroyed with it.
pub struct LogicalDevice {
    /// Its handle and functions.
    pub raw: ash::Device,
    /// Its functions for the commands that a trace may hold.
    pub functions: Functions,
    pub queue: vk::Queue,
    /// Work that never ended may still use anything, so nothing of such a device is destroyed.
    pub is_hung: Cell<bool>,
    family: u32,
    cleanups: RefCell<Vec<Cleanup>>,
}

/// A part of an image that goes from one layout to another.
#[derive(Clone, Copy)]
pub struct LayoutChange {
    pub image: vk::Image,
    pub range: vk::ImageSubresourceRange,
    pub old: vk::ImageLayout,
    pub new: vk::ImageLayout,
}

impl LogicalDevice {
    /// What a device without a [`queue_family`](Self::queue_family) lacks.
    pub const QUEUE: &str = "a queue for both graphics and compute";

    /// The first queue family that does both graphics and compute.
    pub fn queue_family(vulkan: &Vulkan, gpu: &Gpu) -> Option<u32> {
        // SAFETY: the device belongs to the instance.
        let families = unsafe { vulkan.instance().get_physical_device_queue_family_properties(gpu.handle) };
        let both = vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE;
        families.iter().position(|family| family.queue_flags.contains(both)).map(|family| family as u32)
    }

    /// Creates the device. `more` has structures of features that a [`Request`] has no names for.
    pub fn open<'a>(
        vulkan: &Vulkan,
        gpu: &Gpu,
        family: u32,
        request: &Request,
        more: impl IntoIterator<Item = &'a mut dyn vk::ExtendsDeviceCreateInfo>,
    ) -> VkResult<Self> {
        let names: Vec<_> =
            request.enabled.extensions.iter().flat_map(|name| CString::new(name.as_str())).collect();
        let names: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
        let queues =
            [vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(&[1.0])];
        let mut info =
            vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_extension_names(&names);
        let mut structures = request.structures.clone();
        info.p_enabled_features = request.structures[0].values.as_ptr().cast();
        for structure in &mut structures[1..] {
            structure.header.p_next = info.p_next.cast_mut().cast();
            info.p_next = std::ptr::from_mut(structure).cast();
        }
        for structure in more {
            info = info.push_next(structure);
        }
        // SAFETY: a request holds only what the device offers, and the queue is the one that was asked for.
        unsafe {
            let raw = vulkan.instance().create_device(gpu.handle, &info, None)?;
            let queue = raw.get_device_queue(family, 0);
            let functions =
                Functions::load(|name| vulkan.instance().get_device_proc_addr(raw.handle(), name.as_ptr()));
            Ok(Self {
                raw,
                functions,
                queue,
                is_hung: Cell::new(false),
                family,
                cleanups: RefCell::default(),
            })
        }
    }

    /// Has `handle` destroyed with the device, once that is idle.
    pub fn own<H: Copy + 'static>(
        &self,
        handle: H,
        destroy: unsafe fn(&ash::Device, H, Option<&vk::AllocationCallbacks<'_>>),
    ) -> H {
        // SAFETY: cleanups run once, on an idle device, newest first.
        self.on_drop(move |device| unsafe { destroy(device, handle, None) });
        handle
    }

    /// Has `cleanup` run before the device is destroyed, once that is idle.
    pub fn on_drop(&self, cleanup: impl FnOnce(&ash::Device) + 'static) {
        self.cleanups.borrow_mut().push(Box::new(cleanup));
    }

    pub fn command_pool(&self) -> VkResult<vk::CommandPool> {
        let info = vk::CommandPoolCreateInfo::default().queue_family_index(self.family);
        // SAFETY: the family is the device's.
        Ok(self.own(unsafe { self.raw.create_command_pool(&info, None) }?, ash::Device::destroy_command_pool))
    }

    pub fn allocate_command_buffer(
        &self,
        pool: vk::CommandPool,
        level: vk::CommandBufferLevel,
    ) -> VkResult<vk::CommandBuffer> {
        let info =
            vk::CommandBufferAllocateInfo::default().command_pool(pool).level(level).command_buffer_count(1);
        // SAFETY: the pool is this device's, and only this thread uses it.
        Ok(unsafe { self.raw.allocate_command_buffers(&info) }?[0])
    }

    /// A new fence, not signalled.
    pub fn fence(&self) -> VkResult<vk::Fence> {
        // SAFETY: the create info points to nothing.
        Ok(self.own(
            unsafe { self.raw.create_fence(&vk::FenceCreateInfo::default(), None) }?,
            ash::Device::destroy_fence,
        ))
    }

    /// Calls `vkCmdPushDataEXT`.
    ///
    /// # Safety
    /// `commands` is recording, and the bytes are whole words within the device's limit.
    pub unsafe fn cmd_push_data(&self, commands: vk::CommandBuffer, offset: u32, bytes: &[u8]) {
        let info = vk::PushDataInfoEXT {
            s_type: vk::PushDataInfoEXT::STRUCTURE_TYPE,
            p_next: std::ptr::null(),
            offset,
            data: vk::HostAddressRangeConstEXT { address: bytes.as_ptr().cast(), size: bytes.len() },
        };
        // SAFETY: the structure and its bytes outlive the call.
        unsafe {
            self.functions.call(commands.as_raw() as usize, &CmdPushDataEXT { p_push_data_info: &info })
        }
    }

    /// Orders all earlier commands before all later ones and the host's reads, and changes layouts in between.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass, and the images are alive.
    pub unsafe fn barrier(&self, commands: vk::CommandBuffer, changes: &[LayoutChange]) {
        use vk::{AccessFlags as Access, PipelineStageFlags as Stage};
        let (from, to) = (Access::MEMORY_WRITE, Access::MEMORY_READ | Access::MEMORY_WRITE);
        let memory =
            [vk::MemoryBarrier::default().src_access_mask(from).dst_access_mask(to | Access::HOST_READ)];
        let image = |change: &LayoutChange| vk::ImageMemoryBarrier {
            src_access_mask: from,
            dst_access_mask: to,
            old_layout: change.old,
            new_layout: change.new,
            src_queue_family_index: vk::QUEUE_FAMILY_IGNORED,
            dst_queue_family_index: vk::QUEUE_FAMILY_IGNORED,
            image: change.image,
            subresource_range: change.range,
            ..Default::default()
        };
        let (images, all, flags): (Vec<_>, _, _) =
            (changes.iter().map(image).collect(), Stage::ALL_COMMANDS, Default::default());
        // SAFETY: outside a render pass, any stages and accesses are allowed.
        unsafe {
            self.raw.cmd_pipeline_barrier(commands, all, all | Stage::HOST, flags, &memory, &[], &images)
        };
    }
}

impl Drop for LogicalDevice {
    fn drop(&mut self) {
        if !self.is_hung.get() {
            // SAFETY: a device that is idle or lost uses nothing.
            unsafe {
                let _ = self.raw.device_wait_idle();
                self.cleanups.take().into_iter().rev().for_each(|cleanup| cleanup(&self.raw));
                self.raw.destroy_device(None);
            }
        }
    }
}
