//! Describes a new instance or device, and ends a device's part in the trace.

use crate::hooks;
use crate::light::pools;
use crate::state::memory::{InFlight, Memories, ReadBack};
use crate::state::{Device, Full, Instance};
use crate::valid::{self, Valid};
use pcreplay_calls::{BufferProperties, DeviceSetup, FeatureSet, HeapProperties, Record, vk};
use pcreplay_formats::{self as formats, DeviceId};
use std::ffi::CStr;
use std::mem::transmute;
use std::sync::Mutex;
use vk::MemoryPropertyFlags as Property;

type CreateInfo = Valid<vk::DeviceCreateInfo<'static>>;

/// The name that the program gave Vulkan, or else that of its executable.
pub fn application_name(info: &Valid<vk::InstanceCreateInfo<'static>>) -> String {
    let given = info.application_info().map(|info| info.application_name()).filter(|name| !name.is_empty());
    let executable = || Some(std::env::current_exe().ok()?.file_name()?.to_string_lossy().into_owned());
    given.or_else(executable).unwrap_or_default()
}

/// # Safety
/// `handle` has just been created from `physical` and `info`, by the layer that the function belongs to.
pub unsafe fn add_device(
    instance: &Instance,
    physical: vk::PhysicalDevice,
    info: &CreateInfo,
    handle: vk::Device,
    get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
) -> Device {
    // SAFETY: the device is alive, and the name is a string.
    let find = |name: &CStr| unsafe { get_device_proc_addr(handle, name.as_ptr()) };
    let find_pointer = |name: &CStr| find(name).map_or(std::ptr::null(), |function| function as _);
    // SAFETY: the functions are the device's own, and `physical` belongs to the instance.
    let (next, properties, families, memory) = unsafe {
        (
            ash::Device::load_with(find_pointer, handle),
            instance.next.get_physical_device_properties(physical),
            instance.next.get_physical_device_queue_family_properties(physical),
            instance.next.get_physical_device_memory_properties(physical),
        )
    };
    let (mut facts, destroy_device) = (describe(instance, &properties, info), next.fp_v1_0().destroy_device);
    let destroy_pipeline = next.fp_v1_0().destroy_pipeline;
    let features = enabled_features(info);
    let query_if =
        |feature: &str| properties_function(instance).filter(|_| features.iter().any(|it| it == feature));
    // SAFETY: `physical` belongs to the instance, and has each extension whose feature is on.
    let (heaps, buffers): (Option<vk::PhysicalDeviceDescriptorHeapPropertiesEXT>, _) = unsafe {
        (
            query_if("descriptorHeap").map(|query| vk::chained_properties(query, physical)),
            query_if("descriptorBuffer").map(|query| vk::chained_properties(query, physical)),
        )
    };
    // Vulkan promises 256 bytes. A mock driver may leave the limit at 0.
    facts.max_push_data_size = heaps.map(|it| it.max_push_data_size.max(256).try_into().unwrap_or(u32::MAX));
    instance.session.map(|session| session.with(|trace| trace.add_device(&mut facts)));
    let has = |feature: &str| features.iter().any(|it| it == feature);
    let get_identifier =
        find(c"vkGetShaderModuleCreateInfoIdentifierEXT").filter(|_| has("shaderModuleIdentifier"));
    let full = instance.session.filter(|session| session.is_full).map(|session| {
        let types_with = |property| {
            memory
                .memory_types
                .iter()
                .rfold(0, |bits, kind| bits << 1 | u32::from(kind.property_flags.contains(property)))
        };
        // SAFETY: the instance is alive, and the properties are those of its device.
        let heaps = heaps.map(|heaps| unsafe {
            let name = HeapProperties::SIZE_FUNCTION.as_ptr();
            HeapProperties::new(
                &heaps,
                physical,
                (instance.get_instance_proc_addr)(instance.next.handle(), name),
            )
        });
        let read_semaphore =
            find(c"vkGetSemaphoreCounterValueKHR").or_else(|| find(c"vkGetSemaphoreCounterValue"));
        // SAFETY: the function has the type of its name.
        let read_semaphore = unsafe {
            std::mem::transmute::<vk::PFN_vkVoidFunction, Option<vk::PFN_vkGetSemaphoreCounterValue>>(
                read_semaphore,
            )
        };
        let [mappable_types, coherent_types, cached_types] =
            [Property::HOST_VISIBLE, Property::HOST_COHERENT, Property::HOST_CACHED].map(types_with);
        // A shadow starts at a page.
        let can_align = properties.limits.min_memory_map_alignment <= 4096;
        let full = Full {
            descriptor_buffers: buffers.map(|_| ash::ext::descriptor_buffer::DeviceFn::load(find_pointer)),
            heap_sizes: heaps.unwrap_or_default().sizes,
            session,
            device: facts.id,
            // SAFETY: `remove_device` destroys the layer's own objects before the device is destroyed.
            memories: Mutex::new(unsafe {
                Memories::new(
                    session,
                    facts.id,
                    InFlight::new(next.clone(), read_semaphore),
                    ReadBack::new(next.clone(), cached_types),
                )
            }),
            next,
            mappable_types,
            coherent_types,
            cached_types,
            shadowed_types: if can_align { coherent_types & !cached_types } else { 0 },
            has_descriptor_memory: heaps.is_some() || buffers.is_some(),
            has_shadows: Default::default(),
            has_unreplayable: Default::default(),
            stores: Default::default(),
            ids: Default::default(),
            templates: Default::default(),
            tables: Default::default(),
        };
        let minor = vk::api_version_minor(instance.api_version.min(facts.api_version));
        let setup = DeviceSetup {
            minor,
            extensions: info.enabled_extension_names(),
            features: features.iter().cloned().chain(unknown_structures(info)).collect(),
        };
        full.record(&Record::CreateDevice(setup));
        heaps.into_iter().for_each(|heaps| full.record(&Record::Heaps(heaps)));
        let buffers = buffers.map(|buffers| BufferProperties::new(&buffers, has("robustBufferAccess")));
        buffers.into_iter().for_each(|buffers| full.record(&Record::DescriptorBuffers(buffers)));
        Box::new(full)
    });
    Device {
        next: std::array::from_fn(|row| find(hooks::TABLE.get(row)?.name)),
        get_device_proc_addr,
        destroy_device,
        destroy_pipeline,
        // SAFETY: the function was found under the name of this type.
        get_identifier: unsafe {
            transmute::<vk::PFN_vkVoidFunction, Option<vk::PFN_vkGetShaderModuleCreateInfoIdentifierEXT>>(
                get_identifier,
            )
        },
        handle,
        session: instance.session,
        facts,
        queue_families: families.iter().map(|family| family.queue_flags).collect(),
        full,
        objects: Default::default(),
    }
}

/// The instance's function for a device's chained properties, under the name that its version has.
fn properties_function(instance: &Instance) -> Option<vk::PFN_vkGetPhysicalDeviceProperties2> {
    let has_core_name = instance.api_version >= vk::API_VERSION_1_1;
    let name =
        if has_core_name { c"vkGetPhysicalDeviceProperties2" } else { c"vkGetPhysicalDeviceProperties2KHR" };
    // SAFETY: the instance is alive, and both names have this type.
    unsafe { transmute((instance.get_instance_proc_addr)(instance.next.handle(), name.as_ptr())) }
}

fn describe(
    instance: &Instance,
    properties: &vk::PhysicalDeviceProperties,
    info: &CreateInfo,
) -> formats::Device {
    let has_feature = |name: &str| enabled_features(info).iter().any(|feature| feature == name);
    let inheritance = info.find::<vk::PhysicalDeviceCommandBufferInheritanceFeaturesNV>();
    formats::Device {
        id: DeviceId::NONE,
        application: instance.application.clone(),
        engine: instance.engine.clone(),
        name: properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into_owned(),
        api_version: properties.api_version,
        vendor_id: properties.vendor_id,
        driver_version: properties.driver_version,
        max_push_constants_size: properties.limits.max_push_constants_size,
        maintenance4: has_feature("maintenance4"),
        swapchain: info.enabled_extension_names().iter().any(|name| name == "VK_KHR_swapchain"),
        inheritance: inheritance.is_some_and(|features| features.command_buffer_inheritance != 0),
        max_push_data_size: None,
        block_features: Some(pcreplay_formats::BlockFeatures {
            scalar_block_layout: has_feature("scalarBlockLayout"),
            storage_push_constant_16: has_feature("storagePushConstant16"),
            storage_push_constant_8: has_feature("storagePushConstant8"),
        }),
    }
}

/// Structures that are newer than the layer may turn on features, which replay can then only name.
fn unknown_structures(info: &CreateInfo) -> impl Iterator<Item = String> {
    info.chain().filter(|link| !vk::is_known(link.tag)).map(|link| vk::structure_name(link.tag))
}

fn enabled_features(info: &CreateInfo) -> Vec<String> {
    let chained = info.chain().filter_map(|link| {
        Some((
            FeatureSet::all().iter().find(|set| set.tag == link.tag.as_raw())?,
            link.start.wrapping_add(1).cast(),
        ))
    });
    let sets =
        [(&FeatureSet::all()[0], info.p_enabled_features.cast::<vk::Bool32>())].into_iter().chain(chained);
    // SAFETY: a structure of features has one `VkBool32` for each of its set's names, after any `sType` and `pNext`.
    let features =
        sets.flat_map(|(set, values)| set.names.iter().zip(unsafe { valid::slice(values, set.names.len()) }));
    features.filter(|&(_, &value)| value != 0).map(|(name, _)| name.to_string()).collect()
}

/// # Safety
/// The device is about to be destroyed.
pub unsafe fn remove_device(device: &Device) {
    let leaked = std::mem::take(&mut device.tables().pools);
    for buffer in leaked.into_values().flat_map(|pool| pool.buffers) {
        // SAFETY: nothing of a device is in use while it is destroyed.
        unsafe { pools::release(device, buffer) };
    }
    if let Some(full) = &device.full {
        full.memories().in_flight.destroy();
        full.memories().read_back.destroy();
        full.record(&Record::DestroyDevice);
    }
    device.trace(|trace| trace.remove_device(&device.facts));
}
