//! A logical device for probes, which owns all that is made on it.

use crate::{Error, Gpu, Result, Vulkan};
use ash::{ext, khr, vk};
use pcreplay_formats::{BindPoint, Stage, Stages};
use std::cell::{Cell, RefCell};
use std::ffi::CStr;

type Cleanup = Box<dyn FnOnce(&ash::Device)>;

pub struct Device<'a> {
    pub instance: &'a ash::Instance,
    pub gpu: &'a Gpu,
    pub raw: ash::Device,
    pub queue: vk::Queue,
    pub family: u32,
    /// The stages that probes can run in.
    pub stages: Stages,
    pub mesh: ext::mesh_shader::Device,
    pub rays: khr::ray_tracing_pipeline::Device,
    /// A device that hangs can't be waited for, so nothing of it is destroyed.
    pub is_hung: Cell<bool>,
    memory: vk::PhysicalDeviceMemoryProperties,
    cleanups: RefCell<Vec<Cleanup>>,
}

/// A buffer that stays mapped.
#[derive(Clone, Copy)]
pub struct Buffer {
    pub handle: vk::Buffer,
    pub words: *mut [u32],
}

const MESH_EXTENSIONS: &[&CStr] = &[ext::mesh_shader::NAME];
const RAY_EXTENSIONS: &[&CStr] = &[
    khr::ray_tracing_pipeline::NAME,
    khr::acceleration_structure::NAME,
    khr::deferred_host_operations::NAME,
];

impl<'a> Device<'a> {
    /// Beyond Vulkan 1.0's vertex, fragment and compute stages, it turns on only what `wanted` needs.
    pub fn open(vulkan: &'a Vulkan, gpu: &'a Gpu, wanted: Stages, maintenance4: bool) -> Result<Self> {
        let instance = vulkan.instance();
        // SAFETY: `gpu` is this instance's.
        let (families, offered, core, memory) = unsafe {
            (
                instance.get_physical_device_queue_family_properties(gpu.handle),
                instance.enumerate_device_extension_properties(gpu.handle)?,
                instance.get_physical_device_features(gpu.handle),
                instance.get_physical_device_memory_properties(gpu.handle),
            )
        };
        let does_both = |family: &vk::QueueFamilyProperties| {
            family.queue_flags.contains(vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE)
        };
        let family = families
            .iter()
            .position(does_both)
            .ok_or(Error::Lacks("a queue for both graphics and compute"))? as u32;
        let offers = |names: &[&CStr]| {
            let is_offered =
                |name: &&CStr| offered.iter().any(|offer| offer.extension_name_as_c_str() == Ok(name));
            gpu.api_version >= vk::API_VERSION_1_2 && names.iter().all(is_offered)
        };

        let tessellation = Stage::TessellationControl.only() | Stage::TessellationEvaluation.only();
        let (task_and_mesh, ray_stages) =
            (Stage::Task.only() | Stage::Mesh.only(), BindPoint::RayTracing.stages());
        let can_store = core.vertex_pipeline_stores_and_atomics != 0 && core.fragment_stores_and_atomics != 0;
        let mut mesh = vk::PhysicalDeviceMeshShaderFeaturesEXT::default();
        let uses_mesh = can_store && wanted.meets(task_and_mesh) && offers(MESH_EXTENSIONS);
        if uses_mesh {
            // SAFETY: the device speaks Vulkan 1.2 and has the extension.
            unsafe {
                instance.get_physical_device_features2(
                    gpu.handle,
                    &mut vk::PhysicalDeviceFeatures2::default().push_next(&mut mesh),
                )
            };
        }
        let optional = [
            (tessellation, can_store && core.tessellation_shader != 0),
            (Stage::Geometry.only(), can_store && core.geometry_shader != 0),
            (Stage::Mesh.only(), mesh.mesh_shader != 0),
            (Stage::Task.only(), mesh.task_shader != 0),
            (ray_stages, offers(RAY_EXTENSIONS)),
        ];
        let basic = Stages::from_iter([Stage::Vertex, Stage::Fragment, Stage::Compute]);
        let stages = optional
            .iter()
            .filter(|row| row.1 && wanted.meets(row.0))
            .fold(basic, |stages, row| stages | row.0);

        let stores = stages.meets(tessellation | task_and_mesh | Stage::Geometry.only());
        let features = vk::PhysicalDeviceFeatures::default()
            .vertex_pipeline_stores_and_atomics(stores)
            .fragment_stores_and_atomics(stores)
            .tessellation_shader(stages.meets(tessellation))
            .geometry_shader(stages.has(Stage::Geometry));
        let mut mesh = vk::PhysicalDeviceMeshShaderFeaturesEXT::default()
            .mesh_shader(true)
            .task_shader(stages.has(Stage::Task));
        let mut pipelines =
            vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true);
        let mut structures =
            vk::PhysicalDeviceAccelerationStructureFeaturesKHR::default().acceleration_structure(true);
        let mut addresses =
            vk::PhysicalDeviceBufferDeviceAddressFeatures::default().buffer_device_address(true);
        let mut relaxed = vk::PhysicalDeviceMaintenance4Features::default().maintenance4(true);
        let queues =
            [vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(&[1.0])];
        let mut info =
            vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_features(&features);
        let mut extensions: Vec<&CStr> = Vec::new();
        if stages.has(Stage::Mesh) {
            extensions.extend(MESH_EXTENSIONS);
            info = info.push_next(&mut mesh);
        }
        if stages.meets(ray_stages) {
            extensions.extend(RAY_EXTENSIONS);
            info = info.push_next(&mut pipelines).push_next(&mut structures).push_next(&mut addresses);
        }
        if maintenance4 && gpu.api_version >= vk::API_VERSION_1_3 {
            info = info.push_next(&mut relaxed);
        }
        let extensions: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        // SAFETY: all that is asked for was found above, or is required by an extension or version that was.
        let raw =
            unsafe { instance.create_device(gpu.handle, &info.enabled_extension_names(&extensions), None) }?;
        Ok(Self {
            instance,
            gpu,
            // SAFETY: the queue was asked for.
            queue: unsafe { raw.get_device_queue(family, 0) },
            family,
            stages,
            mesh: ext::mesh_shader::Device::new(instance, &raw),
            rays: khr::ray_tracing_pipeline::Device::new(instance, &raw),
            is_hung: Cell::new(false),
            memory,
            cleanups: RefCell::default(),
            raw,
        })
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

    pub fn on_drop(&self, cleanup: impl FnOnce(&ash::Device) + 'static) {
        self.cleanups.borrow_mut().push(Box::new(cleanup));
    }

    /// Memory that has the first of `choices` that can be had.
    pub fn allocate(
        &self,
        needs: vk::MemoryRequirements,
        choices: &[vk::MemoryPropertyFlags],
        addressed: bool,
    ) -> Result<vk::DeviceMemory> {
        let types = self.memory.memory_types_as_slice();
        let find = |&flags| {
            (0..types.len())
                .find(|&at| needs.memory_type_bits >> at & 1 == 1 && types[at].property_flags.contains(flags))
        };
        let index =
            choices.iter().find_map(find).ok_or(Error::Lacks("a memory type that the probe can use"))?;
        let mut flags = vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index as u32);
        // SAFETY: the type is one of the device's.
        let memory = unsafe {
            self.raw.allocate_memory(&if addressed { info.push_next(&mut flags) } else { info }, None)
        }?;
        Ok(self.own(memory, ash::Device::free_memory))
    }

    pub fn buffer(&self, bytes: u64, usage: vk::BufferUsageFlags) -> Result<Buffer> {
        let coherent = vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        // SAFETY: the buffer is new, and is bound once, to memory that suits it.
        unsafe {
            let handle =
                self.raw.create_buffer(&vk::BufferCreateInfo::default().size(bytes).usage(usage), None)?;
            let needs =
                self.raw.get_buffer_memory_requirements(self.own(handle, ash::Device::destroy_buffer));
            let addressed = usage.contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS);
            let memory = self.allocate(
                needs,
                &[coherent | vk::MemoryPropertyFlags::HOST_CACHED, coherent],
                addressed,
            )?;
            self.raw.bind_buffer_memory(handle, memory, 0)?;
            let start = self.raw.map_memory(memory, 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty())?;
            Ok(Buffer { handle, words: std::ptr::slice_from_raw_parts_mut(start.cast(), bytes as usize / 4) })
        }
    }

    pub fn command_pool(&self) -> Result<vk::CommandPool> {
        let info = vk::CommandPoolCreateInfo::default().queue_family_index(self.family);
        // SAFETY: the family is the device's.
        Ok(self.own(unsafe { self.raw.create_command_pool(&info, None) }?, ash::Device::destroy_command_pool))
    }

    pub fn command_buffer(
        &self,
        pool: vk::CommandPool,
        level: vk::CommandBufferLevel,
    ) -> Result<vk::CommandBuffer> {
        let info =
            vk::CommandBufferAllocateInfo::default().command_pool(pool).level(level).command_buffer_count(1);
        // SAFETY: the pool is this device's, and only this thread uses it.
        Ok(unsafe { self.raw.allocate_command_buffers(&info) }?[0])
    }

    /// Makes all earlier writes visible to `stages`.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass.
    pub unsafe fn barrier(
        &self,
        commands: vk::CommandBuffer,
        stages: vk::PipelineStageFlags,
        images: &[vk::ImageMemoryBarrier<'_>],
    ) {
        let everything = vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE;
        let memory = [vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
            .dst_access_mask(everything)];
        let before = vk::PipelineStageFlags::ALL_COMMANDS;
        // SAFETY: by this function's contract.
        unsafe {
            self.raw.cmd_pipeline_barrier(
                commands,
                before,
                stages,
                vk::DependencyFlags::empty(),
                &memory,
                &[],
                images,
            )
        };
    }
}

impl Drop for Device<'_> {
    fn drop(&mut self) {
        if self.is_hung.get() {
            return;
        }
        // SAFETY: a device that is idle or lost uses nothing.
        unsafe {
            let _ = self.raw.device_wait_idle();
            self.cleanups.take().into_iter().rev().for_each(|cleanup| cleanup(&self.raw));
            self.raw.destroy_device(None);
        }
    }
}
