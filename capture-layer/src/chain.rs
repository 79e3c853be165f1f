//! Joins the call chain of each instance and device, and hands out the layer's functions.

use crate::device::{Device, Instance};
use crate::guard::guarded;
use crate::loader::{self, DeviceLink, InstanceLink};
use crate::session::Session;
use crate::{full, hooks, raw};
use ash::vk;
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

pub unsafe extern "system" fn get_instance_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a string, and an instance that is null or alive.
    let (name, instance) = unsafe { (CStr::from_ptr(name), Instance::of(handle)) };
    own_function(name, true).or_else(|| {
        let instance = instance?;
        // SAFETY: the caller's arguments go on unchanged.
        let next = unsafe { (instance.get_instance_proc_addr)(handle, name.as_ptr()) }?;
        // The loader gets device commands of instance extensions, such as debug labels, from here.
        instance.session.and(hooks::find(name)).or(Some(next))
    })
}

pub unsafe extern "system" fn get_physical_device_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a live instance, and the caller's arguments go on unchanged.
    unsafe { Instance::of(handle)?.get_physical_device_proc_addr?(handle, name) }
}

pub unsafe extern "system" fn get_device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader passes a string and a live device.
    let (name, device) = unsafe { (CStr::from_ptr(name), Device::of(handle)) };
    own_function(name, false).or_else(|| {
        let device = device?;
        // SAFETY: the caller's arguments go on unchanged.
        let next = unsafe { (device.get_device_proc_addr)(handle, name.as_ptr()) }?;
        let light = device.session.and(hooks::find(name)).unwrap_or(next);
        guarded(|| full::find(&device, name, light)).flatten().or(Some(light))
    })
}

unsafe extern "system" fn create_instance(
    info: &vk::InstanceCreateInfo<'_>,
    allocator: Allocator<'_>,
    handle: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the loader put its links in the chain, under this tag.
    let link: Option<&InstanceLink> =
        unsafe { loader::take_link(info.p_next, vk::StructureType::LOADER_INSTANCE_CREATE_INFO) };
    let Some(link) = link else { return vk::Result::ERROR_INITIALIZATION_FAILED };
    let (get_proc_addr, get_physical_device_proc_addr) =
        (link.get_instance_proc_addr, link.get_other_proc_addr);
    let session = guarded(Session::get_or_start).flatten();
    // SAFETY: the function has the type of its name, and the caller's arguments go on unchanged.
    let result = unsafe {
        let next: Option<vk::PFN_vkCreateInstance> =
            transmute(get_proc_addr(vk::Instance::null(), c"vkCreateInstance".as_ptr()));
        next.map_or(vk::Result::ERROR_INITIALIZATION_FAILED, |next| next(info, allocator, handle))
    };
    if result == vk::Result::SUCCESS {
        // SAFETY: the instance has just been made from `info`.
        guarded(|| unsafe {
            Instance::add(*handle, info, session, get_proc_addr, get_physical_device_proc_addr)
        });
    }
    result
}

unsafe extern "system" fn destroy_instance(handle: vk::Instance, allocator: Allocator<'_>) {
    // SAFETY: the instance is null or alive, and the caller's arguments go on unchanged.
    unsafe {
        if let Some(instance) = Instance::remove(raw::dispatch_key(handle)) {
            (instance.next.destroy_instance)(handle, allocator);
        }
    }
}

unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo<'_>,
    allocator: Allocator<'_>,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: the loader put its links in the chain, under this tag, and the physical device is alive.
    let (link, instance): (Option<&DeviceLink>, _) = unsafe {
        (loader::take_link(info.p_next, vk::StructureType::LOADER_DEVICE_CREATE_INFO), Instance::of(physical))
    };
    let (Some(link), Some(instance)) = (link, instance) else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let get_device_proc_addr = link.get_other_proc_addr;
    // SAFETY: the function has the type of its name, and the caller's arguments go on unchanged.
    let result = unsafe {
        let next: Option<vk::PFN_vkCreateDevice> =
            transmute((link.get_instance_proc_addr)(instance.handle, c"vkCreateDevice".as_ptr()));
        next.map_or(vk::Result::ERROR_INITIALIZATION_FAILED, |next| next(physical, info, allocator, handle))
    };
    if result == vk::Result::SUCCESS {
        // SAFETY: the device has just been made from `physical` and `info`.
        guarded(|| unsafe { Device::add(*handle, physical, info, &instance, get_device_proc_addr) });
    }
    result
}

unsafe extern "system" fn destroy_device(handle: vk::Device, allocator: Allocator<'_>) {
    // SAFETY: the device is null or alive, and the caller's arguments go on unchanged.
    unsafe {
        if let Some(device) = Device::remove(raw::dispatch_key(handle)) {
            guarded(|| device.retire());
            (device.destroy_device)(handle, allocator);
        }
    }
}
