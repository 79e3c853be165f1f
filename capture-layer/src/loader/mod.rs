//! Joins the call chain of each instance and device, and hands out the layer's functions.

mod interface;
mod setup;

use crate::state::{DEVICES, INSTANCES, Instance, command_buffer};
use crate::trace::Session;
use crate::valid::Valid;
use crate::{hooks, os, stack};
use interface::{DeviceLink, InstanceLink, take_link};
use pcreplay_calls::is_harmless;
use pcreplay_calls::vk::{self, Handle};
use std::ffi::{CStr, c_char};
use std::mem::transmute;

type Allocator<'a> = *const vk::AllocationCallbacks<'a>;

/// One of this module's functions, which are there whether or not anything is recorded.
fn own_function(name: &CStr, for_instance: bool) -> vk::PFN_vkVoidFunction {
    let function = match name.to_bytes() {
        b"vkGetDeviceProcAddr" => get_device_proc_addr as *const (),
        b"vkDestroyDevice" => destroy_device as *const (),
        _ if !for_instance => return None,
        b"vkGetInstanceProcAddr" => get_instance_proc_addr as *const (),
        b"vk_layerGetPhysicalDeviceProcAddr" => get_physical_device_proc_addr as *const (),
        b"vkCreateInstance" => create_instance as *const (),
        b"vkDestroyInstance" => destroy_instance as *const (),
        b"vkCreateDevice" => create_device as *const (),
        _ => return None,
    };
    // SAFETY: it is a function, and the caller casts it back to the type that its name has.
    unsafe { transmute(function) }
}

unsafe extern "system" fn get_instance_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a string, and an instance that is null or alive.
    let (name, instance) = unsafe { (CStr::from_ptr(name), INSTANCES.get(handle.as_raw())) };
    own_function(name, true).or_else(|| {
        let instance = instance?;
        // SAFETY: the caller's arguments go on unchanged.
        let next = unsafe { (instance.get_instance_proc_addr)(handle, name.as_ptr()) }?;
        // The loader gets device commands of instance extensions, such as debug labels, from here.
        let hook = instance.session.zip(hooks::find(name));
        let hook = hook.and_then(|(session, row)| row.full.filter(|_| session.is_full).or(row.light));
        Some(hook.map_or(next, |hook| hook()))
    })
}

unsafe extern "system" fn get_physical_device_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a live instance, and the caller's arguments go on unchanged.
    unsafe { INSTANCES.get(handle.as_raw())?.get_physical_device_proc_addr?(handle, name) }
}

unsafe extern "system" fn get_device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a string and a live device.
    let (name, device) = unsafe { (CStr::from_ptr(name), DEVICES.get(handle.as_raw())) };
    own_function(name, false).or_else(|| {
        let device = device?;
        // SAFETY: the caller's arguments go on unchanged.
        let next = unsafe { (device.get_device_proc_addr)(handle, name.as_ptr()) }?;
        let row = device.session.and(hooks::find(name));
        let light = row.and_then(|row| row.light).map_or(next, |hook| hook());
        let full = device.full.as_deref().and_then(|full| match row.and_then(|row| row.full) {
            Some(hook) => Some(hook()),
            None => {
                let name = name.to_str().ok().filter(|name| !is_harmless(name))?;
                stack::own::run(|_| hooks::relays::find(full, name, light))?
            }
        });
        full.or(Some(light))
    })
}

unsafe extern "system" fn create_instance(
    info: &Valid<vk::InstanceCreateInfo<'static>>,
    allocator: Allocator<'_>,
    handle: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the loader put its links in the chain, under this tag.
    let link: Option<&InstanceLink> =
        unsafe { take_link(info, vk::StructureType::LOADER_INSTANCE_CREATE_INFO) };
    let Some(link) = link else { return vk::Result::ERROR_INITIALIZATION_FAILED };
    let (get_proc_addr, get_physical_device_proc_addr) =
        (link.get_instance_proc_addr, link.get_other_proc_addr);
    let session = stack::own::run(|_| Session::get_or_start(command_buffer::all_finished)).flatten();
    // SAFETY: the function has the type of its name, and the caller's arguments go on unchanged.
    let result = unsafe {
        let next: Option<vk::PFN_vkCreateInstance> =
            transmute(get_proc_addr(vk::Instance::null(), c"vkCreateInstance".as_ptr()));
        next.map_or(vk::Result::ERROR_INITIALIZATION_FAILED, |next| {
            os::without_cancellation(|| next(&**info, allocator, handle))
        })
    };
    if result == vk::Result::SUCCESS {
        stack::own::run(|_| {
            let functions = ash::StaticFn { get_instance_proc_addr: get_proc_addr };
            let instance = Instance {
                get_instance_proc_addr: get_proc_addr,
                get_physical_device_proc_addr,
                // SAFETY: the layer that the function belongs to has just created the instance.
                next: unsafe { ash::Instance::load(&functions, *handle) },
                session,
                api_version: info.application_info().map_or(0, |about| about.api_version),
                application: setup::application_name(info),
                engine: info.application_info().map(|about| about.engine_name()).unwrap_or_default(),
            };
            // SAFETY: the instance is alive.
            unsafe { INSTANCES.insert(instance.next.handle().as_raw(), instance) };
        });
    }
    result
}

unsafe extern "system" fn destroy_instance(handle: vk::Instance, allocator: Allocator<'_>) {
    // SAFETY: the instance is null or alive, and the caller's arguments go on unchanged.
    unsafe {
        if let Some(instance) = INSTANCES.remove(handle.as_raw()) {
            os::without_cancellation(|| (instance.next.fp_v1_0().destroy_instance)(handle, allocator));
        }
    }
}

unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: &Valid<vk::DeviceCreateInfo<'static>>,
    allocator: Allocator<'_>,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: the loader put its links in the chain, under this tag, and the physical device is alive.
    let (link, instance): (Option<&DeviceLink>, _) = unsafe {
        (take_link(info, vk::StructureType::LOADER_DEVICE_CREATE_INFO), INSTANCES.get(physical.as_raw()))
    };
    let (Some(link), Some(instance)) = (link, instance) else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let get_device_proc_addr = link.get_other_proc_addr;
    // SAFETY: the function has the type of its name, and the caller's arguments go on unchanged.
    let result = unsafe {
        let next: Option<vk::PFN_vkCreateDevice> =
            transmute((link.get_instance_proc_addr)(instance.next.handle(), c"vkCreateDevice".as_ptr()));
        next.map_or(vk::Result::ERROR_INITIALIZATION_FAILED, |next| {
            os::without_cancellation(|| next(physical, &**info, allocator, handle))
        })
    };
    if result == vk::Result::SUCCESS {
        // SAFETY: the device has just been created from `physical` and `info`.
        stack::own::run(|_| unsafe {
            DEVICES.insert(
                (*handle).as_raw(),
                setup::add_device(&instance, physical, info, *handle, get_device_proc_addr),
            )
        });
    }
    result
}

unsafe extern "system" fn destroy_device(handle: vk::Device, allocator: Allocator<'_>) {
    // SAFETY: the device is null or alive, and the caller's arguments go on unchanged.
    unsafe {
        if let Some(device) = DEVICES.remove(handle.as_raw()) {
            stack::own::run(|_| setup::remove_device(&device));
            os::without_cancellation(|| (device.destroy_device)(handle, allocator));
        }
    }
}
