//! An instance and a device, which owns all that is made on it.

use anyhow::{Context, Result};
use ash::vk::{self, Handle};
use std::ffi::{CStr, CString, c_void};
use std::sync::Mutex;

/// What a scene asks of its device, beyond dynamic rendering and stores from graphics stages.
#[derive(Clone, Default)]
pub struct Wishes {
    pub device_index: usize,
    pub maintenance4: bool,
    pub vulkan_1_4: bool,
    /// If given, each comes with all of its features, and so does the core.
    pub extensions: Option<Vec<CString>>,
}

/// Each extension that scenes use and that has features, and the tag of its feature structure.
const FEATURE_TAGS: &[(&CStr, i32)] = &[
    (c"VK_EXT_descriptor_buffer", 1_000_316_002),
    (c"VK_EXT_descriptor_heap", 1_000_135_009),
    (c"VK_EXT_device_generated_commands", 1_000_572_000),
    (c"VK_EXT_graphics_pipeline_library", 1_000_320_000),
    (c"VK_EXT_host_image_copy", 1_000_270_000),
    (c"VK_EXT_mesh_shader", 1_000_328_000),
    (c"VK_EXT_multi_draw", 1_000_392_000),
    (c"VK_EXT_nested_command_buffer", 1_000_451_000),
    (c"VK_EXT_shader_module_identifier", 1_000_462_000),
    (c"VK_EXT_shader_object", 1_000_482_000),
    (c"VK_KHR_acceleration_structure", 1_000_150_013),
    (c"VK_KHR_maintenance5", 1_000_470_000),
    (c"VK_KHR_maintenance6", 1_000_545_000),
    (c"VK_KHR_ray_tracing_pipeline", 1_000_347_000),
    (c"VK_NV_command_buffer_inheritance", 1_000_559_000),
];

/// Any feature structure: each is a run of booleans.
#[repr(C)]
struct Features {
    tag: vk::StructureType,
    next: *mut c_void,
    on: [vk::Bool32; 64],
}

type Cleanup = Box<dyn FnOnce(&ash::Device) + Send>;

pub struct Gpu {
    pub entry: ash::Entry,
    pub instance: ash::Instance,
    pub device: ash::Device,
    owned: Mutex<Vec<(u64, Cleanup)>>,
}

/// A buffer that stays mapped.
#[derive(Clone, Copy)]
pub struct Buffer {
    pub handle: vk::Buffer,
    pub memory: vk::DeviceMemory,
    pub words: *mut [u32],
}

impl Gpu {
    pub fn open(wishes: &Wishes) -> Result<Self> {
        let version = vk::make_api_version(0, 1, if wishes.vulkan_1_4 { 4 } else { 3 }, 0);
        let application = vk::ApplicationInfo::default().application_name(c"client").api_version(version);
        let debugging = [c"VK_EXT_debug_utils".as_ptr(), c"VK_EXT_debug_report".as_ptr()];
        let info = vk::InstanceCreateInfo::default()
            .application_info(&application)
            .enabled_extension_names(if wishes.extensions.is_some() { &debugging } else { &[] });
        // SAFETY: the library is the system's loader, and `info` is valid.
        unsafe {
            let entry = ash::Entry::load()?;
            let instance = entry.create_instance(&info, None).context("vkCreateInstance")?;
            let physical = *instance
                .enumerate_physical_devices()?
                .get(wishes.device_index)
                .context("no Vulkan device")?;
            let device = create_device(&instance, physical, wishes).context("vkCreateDevice")?;
            Ok(Self { entry, instance, device, owned: Mutex::default() })
        }
    }

    /// Has `handle` destroyed with the device, unless [`destroy`](Self::destroy) does so first.
    pub fn own<H: Handle + Copy + Send + 'static>(
        &self,
        handle: H,
        destroy: unsafe fn(&ash::Device, H, Option<&vk::AllocationCallbacks<'_>>),
    ) -> H {
        // SAFETY: it runs once, and scenes destroy nothing that is executing.
        self.on_destroy(handle.as_raw(), move |device| unsafe { destroy(device, handle, None) });
        handle
    }

    pub fn on_destroy(&self, handle: u64, cleanup: impl FnOnce(&ash::Device) + Send + 'static) {
        self.owned.lock().expect("no thread has panicked").push((handle, Box::new(cleanup)));
    }

    pub fn destroy(&self, handle: u64) {
        let mut owned = self.owned.lock().expect("no thread has panicked");
        if let Some(index) = owned.iter().rposition(|entry| entry.0 == handle) {
            owned.remove(index).1(&self.device);
        }
    }

    /// A device command, by a name that ash may not know.
    ///
    /// # Safety
    /// `F` is the type of a pointer to that function.
    pub unsafe fn function<F: Copy>(&self, name: &str) -> Result<F> {
        // SAFETY: the device is alive, and the function of that name has the type `F`.
        unsafe {
            let found =
                self.instance.get_device_proc_addr(self.device.handle(), CString::new(name)?.as_ptr());
            Ok(std::mem::transmute_copy(&found.with_context(|| format!("the device has no {name}"))?))
        }
    }

    pub fn layout(&self, info: &vk::PipelineLayoutCreateInfo<'_>) -> Result<vk::PipelineLayout> {
        // SAFETY: the ranges are the scene's.
        let layout = unsafe { self.device.create_pipeline_layout(info, None) }?;
        Ok(self.own(layout, ash::Device::destroy_pipeline_layout))
    }

    pub fn module(&self, code: &[u32]) -> Result<vk::ShaderModule> {
        let info = vk::ShaderModuleCreateInfo::default().code(code);
        // SAFETY: the code came from a compiler.
        Ok(self.own(
            unsafe { self.device.create_shader_module(&info, None) }?,
            ash::Device::destroy_shader_module,
        ))
    }

    pub fn buffer(&self, bytes: u64, usage: vk::BufferUsageFlags) -> Result<Buffer> {
        self.buffer_in(0, bytes, usage)
    }

    pub fn buffer_in(&self, memory_type: u32, bytes: u64, usage: vk::BufferUsageFlags) -> Result<Buffer> {
        let mut flags = vk::MemoryAllocateFlagsInfo::default();
        if usage.contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS) {
            flags.flags = vk::MemoryAllocateFlags::DEVICE_ADDRESS;
        }
        // SAFETY: the buffer is new. The memory types that callers ask for are host-coherent.
        unsafe {
            let handle =
                self.device.create_buffer(&vk::BufferCreateInfo::default().size(bytes).usage(usage), None)?;
            let size = self.device.get_buffer_memory_requirements(handle).size;
            let info = vk::MemoryAllocateInfo::default()
                .allocation_size(size)
                .memory_type_index(memory_type)
                .push_next(&mut flags);
            let memory = self.own(self.device.allocate_memory(&info, None)?, ash::Device::free_memory);
            self.device.bind_buffer_memory(self.own(handle, ash::Device::destroy_buffer), memory, 0)?;
            let start = self.device.map_memory(memory, 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty())?;
            Ok(Buffer {
                handle,
                memory,
                words: std::ptr::slice_from_raw_parts_mut(start.cast(), bytes as usize / 4),
            })
        }
    }

    pub fn address(&self, buffer: vk::Buffer) -> u64 {
        // SAFETY: the buffer was made to have one.
        unsafe {
            self.device.get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(buffer))
        }
    }

    pub fn pool(&self, family: u32) -> Result<vk::CommandPool> {
        let info = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER)
            .queue_family_index(family);
        // SAFETY: the device has a queue of each family.
        Ok(self
            .own(unsafe { self.device.create_command_pool(&info, None) }?, ash::Device::destroy_command_pool))
    }

    pub fn commands(
        &self,
        pool: vk::CommandPool,
        level: vk::CommandBufferLevel,
    ) -> Result<vk::CommandBuffer> {
        let info =
            vk::CommandBufferAllocateInfo::default().command_pool(pool).level(level).command_buffer_count(1);
        // SAFETY: each pool belongs to one thread.
        Ok(unsafe { self.device.allocate_command_buffers(&info) }?[0])
    }

    pub fn begin(&self, commands: vk::CommandBuffer, flags: vk::CommandBufferUsageFlags) -> Result<()> {
        let inheritance = vk::CommandBufferInheritanceInfo::default();
        let info = vk::CommandBufferBeginInfo::default().flags(flags).inheritance_info(&inheritance);
        // SAFETY: every submit is waited for, so it isn't executing.
        Ok(unsafe { self.device.begin_command_buffer(commands, &info) }?)
    }

    /// Starts rendering to one pixel, with no attachments.
    pub fn begin_rendering(&self, commands: vk::CommandBuffer, views: u32) {
        let info = vk::RenderingInfo::default().render_area(PIXEL).layer_count(1).view_mask(views);
        // SAFETY: it is recording, outside a render pass.
        unsafe { self.device.cmd_begin_rendering(commands, &info) };
    }

    pub fn queue(&self, family: u32) -> vk::Queue {
        // SAFETY: the device has a queue of each family.
        unsafe { self.device.get_device_queue(family, 0) }
    }

    /// # Safety
    /// No other thread is using `queue`, and the command buffers have ended.
    pub unsafe fn submit_and_wait(&self, queue: vk::Queue, commands: &[vk::CommandBuffer]) -> Result<()> {
        // SAFETY: this thread has the queue to itself, and the command buffers have ended.
        unsafe {
            let batch = vk::SubmitInfo::default().command_buffers(commands);
            self.device.queue_submit(queue, &[batch], vk::Fence::null())?;
            Ok(self.device.queue_wait_idle(queue)?)
        }
    }
}

pub const PIXEL: vk::Rect2D =
    vk::Rect2D { offset: vk::Offset2D { x: 0, y: 0 }, extent: vk::Extent2D { width: 1, height: 1 } };

/// # Safety
/// `physical` belongs to `instance`.
unsafe fn create_device(
    instance: &ash::Instance,
    physical: vk::PhysicalDevice,
    wishes: &Wishes,
) -> ash::prelude::VkResult<ash::Device> {
    let extensions = wishes.extensions.as_deref().unwrap_or_default();
    let wanted = FEATURE_TAGS.iter().filter(|row| extensions.iter().any(|name| **name == *row.0));
    let older = [
        vk::StructureType::PHYSICAL_DEVICE_VULKAN_1_1_FEATURES,
        vk::StructureType::PHYSICAL_DEVICE_VULKAN_1_2_FEATURES,
    ];
    let tags = older.into_iter().chain(wanted.map(|row| vk::StructureType::from_raw(row.1)));
    let mut chain: Vec<Features> =
        tags.map(|tag| Features { tag, next: std::ptr::null_mut(), on: [0; 64] }).collect();
    let mut core = vk::PhysicalDeviceFeatures2::default();
    if wishes.extensions.is_some() {
        for features in &mut chain {
            // The null driver leaves a structure alone if it has nothing to say of it.
            features.on[0] = vk::TRUE;
            features.next = std::mem::replace(&mut core.p_next, std::ptr::from_mut(features).cast());
        }
        // SAFETY: each structure has room for its booleans.
        unsafe { instance.get_physical_device_features2(physical, &mut core) };
    }
    core.features = core.features.vertex_pipeline_stores_and_atomics(true).fragment_stores_and_atomics(true);
    let mut newer = vk::PhysicalDeviceVulkan13Features::default()
        .dynamic_rendering(true)
        .synchronization2(true)
        .maintenance4(wishes.maintenance4);
    // SAFETY: `physical` belongs to `instance`.
    let families = unsafe { instance.get_physical_device_queue_family_properties(physical) };
    let queue =
        |family| vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(&[1.0]);
    let queues: Vec<_> = (0..families.len() as u32).map(queue).collect();
    let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
    let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_extension_names(&names);
    // SAFETY: `physical` belongs to `instance`, and the chain outlives the call.
    unsafe { instance.create_device(physical, &info.push_next(&mut core).push_next(&mut newer), None) }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        let owned = std::mem::take(self.owned.get_mut().expect("no thread has panicked"));
        owned.into_iter().rev().for_each(|entry| entry.1(&self.device));
        // SAFETY: every submit has been waited for, and all that was made is gone.
        unsafe {
            self.device.destroy_device(None);
            self.instance.destroy_instance(None);
        }
    }
}
