//! The device that probes run on: the stages that it can run them in, and its memory.

use crate::logical_device::{LogicalDevice, Request};
use crate::push_data::{self, PushData};
use crate::{Error, Gpu, Result, Vulkan};
use ash::{ext, khr, vk};
use pcreplay_analysis::Catalog;
use pcreplay_formats::{BindPoint, Stage, Stages};
use std::ops::Deref;

pub struct Device<'a> {
    logical: LogicalDevice,
    pub instance: &'a ash::Instance,
    pub gpu: &'a Gpu,
    /// The stages that probes can run in.
    pub stages: Stages,
    pub mesh: ext::mesh_shader::Device,
    pub rays: khr::ray_tracing_pipeline::Device,
    /// `None` unless the trace has push data, and the device can take it.
    pub push_data: Option<PushData>,
    memory: vk::PhysicalDeviceMemoryProperties,
}

impl Deref for Device<'_> {
    type Target = LogicalDevice;

    fn deref(&self) -> &LogicalDevice {
        &self.logical
    }
}

/// A buffer that stays mapped.
#[derive(Clone, Copy)]
pub struct Buffer {
    pub handle: vk::Buffer,
    pub words: *mut [u32],
}

/// Stages beyond Vulkan 1.0's vertex, fragment and compute, and what probes in them need. With no stages, it is push data.
struct OptionalStages {
    stages: Stages,
    extensions: &'static [&'static str],
    features: Vec<&'static str>,
}

fn optional_stages() -> [OptionalStages; 5] {
    let storing = |stages, extensions, features: &[_]| OptionalStages {
        stages,
        extensions,
        features: [features, &["vertexPipelineStoresAndAtomics", "fragmentStoresAndAtomics"]].concat(),
    };
    [
        storing(
            Stage::TessellationControl.only() | Stage::TessellationEvaluation.only(),
            &[],
            &["tessellationShader"],
        ),
        storing(Stage::Geometry.only(), &[], &["geometryShader"]),
        storing(Stage::Mesh.only(), &["VK_EXT_mesh_shader"], &["meshShader"]),
        storing(Stage::Task.only(), &["VK_EXT_mesh_shader"], &["meshShader", "taskShader"]),
        OptionalStages {
            stages: BindPoint::RayTracing.stages(),
            extensions: &[
                "VK_KHR_ray_tracing_pipeline",
                "VK_KHR_acceleration_structure",
                "VK_KHR_deferred_host_operations",
            ],
            features: vec!["bufferDeviceAddress"],
        },
    ]
}

impl<'a> Device<'a> {
    /// It turns on only what the trace with these objects needs.
    pub fn open(vulkan: &'a Vulkan, gpu: &'a Gpu, catalog: &Catalog) -> Result<Self> {
        let (wanted, recorded) = (catalog.stages(), catalog.devices());
        let maintenance4 = recorded.iter().any(|device| device.maintenance4);
        let has_push_data = recorded.iter().any(|device| device.max_push_data_size.is_some());
        let family = LogicalDevice::queue_family(vulkan, gpu).ok_or(Error::Lacks(LogicalDevice::QUEUE))?;
        let offered = Request::offered_extensions(vulkan, gpu)?;
        let request = |rows: &[OptionalStages]| {
            let extensions =
                rows.iter().flat_map(|row| row.extensions).map(|name| name.to_string()).collect();
            Request::new(vulkan, gpu, extensions, |name| {
                rows.iter().any(|row| row.features.contains(&name)) || maintenance4 && name == "maintenance4"
            })
        };
        // The probes in extensions' stages are written in the SPIR-V of Vulkan 1.2.
        let is_offered = |name: &&str| gpu.api_version >= vk::API_VERSION_1_2 && offered.contains(*name);
        let mut rows = Vec::from(optional_stages());
        rows.retain(|row| wanted.meets(row.stages));
        if has_push_data && gpu.api_version >= vk::API_VERSION_1_3 {
            let (extensions, features) = (push_data::EXTENSIONS, push_data::FEATURES.into());
            rows.push(OptionalStages { stages: Stages::NONE, extensions, features });
        }
        rows.retain(|row| row.extensions.iter().all(is_offered));
        let available = request(&rows);
        rows.retain(|row| row.features.iter().all(|name| available.enabled().has(name)));
        let basic = Stages::from_iter([Stage::Vertex, Stage::Fragment, Stage::Compute]);
        let stages = rows.iter().fold(basic, |stages, row| stages | row.stages);

        // A device with these two extensions must have their features.
        let rays: [&mut dyn vk::ExtendsDeviceCreateInfo; 2] = [
            &mut vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true),
            &mut vk::PhysicalDeviceAccelerationStructureFeaturesKHR::default().acceleration_structure(true),
        ];
        let rays = rays.into_iter().filter(|_| stages.has(Stage::Raygen));
        let (logical, instance) =
            (LogicalDevice::open(vulkan, gpu, family, &request(&rows), rays)?, vulkan.instance());
        let mut device = Self {
            push_data: None,
            instance,
            gpu,
            stages,
            mesh: ext::mesh_shader::Device::new(instance, &logical.raw),
            rays: khr::ray_tracing_pipeline::Device::new(instance, &logical.raw),
            // SAFETY: the device belongs to the instance.
            memory: unsafe { instance.get_physical_device_memory_properties(gpu.handle) },
            logical,
        };
        if rows.iter().any(|row| row.stages.is_empty()) {
            // SAFETY: that row's extensions and features are on.
            device.push_data = Some(unsafe { PushData::new(&device) }?);
        }
        Ok(device)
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
}
