//! Counts what a program takes from the device, and prints that when the device is destroyed.

use crate::{SUBMITS, real};
use ash::vk;
use std::ffi::CStr;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

static LAYOUTS: AtomicU64 = AtomicU64::new(0);
static MOST_LAYOUTS: AtomicU64 = AtomicU64::new(0);
static BYTES: AtomicU64 = AtomicU64::new(0);
static PIPELINES: AtomicU64 = AtomicU64::new(0);

const CREATE: [&CStr; 2] = [c"vkCreatePipelineLayout", c"vkCreateDescriptorSetLayout"];
const DESTROY: [&CStr; 2] = [c"vkDestroyPipelineLayout", c"vkDestroyDescriptorSetLayout"];

pub unsafe extern "system" fn create_layout<const KIND: usize>(
    device: usize,
    info: usize,
    callbacks: usize,
    made: usize,
) -> vk::Result {
    MOST_LAYOUTS.fetch_max(LAYOUTS.fetch_add(1, SeqCst) + 1, SeqCst);
    // SAFETY: the function takes a handle and three pointers, which go on unchanged.
    unsafe {
        real::<unsafe extern "system" fn(usize, usize, usize, usize) -> vk::Result>(CREATE[KIND])(
            device, info, callbacks, made,
        )
    }
}

pub unsafe extern "system" fn destroy_layout<const KIND: usize>(
    device: usize,
    layout: u64,
    callbacks: usize,
) {
    LAYOUTS.fetch_sub(1, SeqCst);
    // SAFETY: the function takes two handles and a pointer, which go on unchanged.
    unsafe { real::<unsafe extern "system" fn(usize, u64, usize)>(DESTROY[KIND])(device, layout, callbacks) }
}

pub unsafe extern "system" fn create_pipelines(
    device: usize,
    cache: u64,
    count: u32,
    infos: usize,
    callbacks: usize,
    made: usize,
) -> vk::Result {
    type Create = unsafe extern "system" fn(usize, u64, u32, usize, usize, usize) -> vk::Result;
    PIPELINES.fetch_add(count.into(), SeqCst);
    // SAFETY: the function has that type, and the arguments go on unchanged.
    unsafe { real::<Create>(c"vkCreateGraphicsPipelines")(device, cache, count, infos, callbacks, made) }
}

pub unsafe extern "system" fn allocate(
    device: vk::Device,
    info: &vk::MemoryAllocateInfo<'_>,
    _: usize,
    memory: &mut vk::DeviceMemory,
) -> vk::Result {
    BYTES.fetch_add(info.allocation_size, SeqCst);
    // SAFETY: the function has the type of its name, and the caller's arguments go on unchanged.
    unsafe { real::<vk::PFN_vkAllocateMemory>(c"vkAllocateMemory")(device, info, std::ptr::null(), memory) }
}

pub unsafe extern "system" fn destroy_device(device: vk::Device, _: usize) {
    let [layouts, bytes, pipelines] = [&MOST_LAYOUTS, &BYTES, &PIPELINES].map(|count| count.load(SeqCst));
    eprintln!(
        r#"{{"layouts":{layouts},"bytes":{bytes},"pipelines":{pipelines},"submits":{}}}"#,
        SUBMITS.load(SeqCst)
    );
    // SAFETY: the function has the type of its name, and the device is the caller's.
    unsafe { real::<vk::PFN_vkDestroyDevice>(c"vkDestroyDevice")(device, std::ptr::null()) }
}

pub unsafe extern "system" fn create_device(
    physical: usize,
    info: usize,
    callbacks: usize,
    made: usize,
) -> vk::Result {
    if let Some(path) = std::env::var_os("DEVICE_LOG") {
        std::fs::write(&path, [std::fs::read(&path).unwrap_or_default(), vec![0]].concat())
            .expect("the log can be written");
    }
    // SAFETY: the function takes a handle and three pointers, which go on unchanged.
    unsafe {
        real::<unsafe extern "system" fn(usize, usize, usize, usize) -> vk::Result>(c"vkCreateDevice")(
            physical, info, callbacks, made,
        )
    }
}
