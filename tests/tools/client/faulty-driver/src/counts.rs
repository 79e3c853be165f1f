//! Counts what a program takes from the device, and prints that when the device is destroyed.

use crate::real;
use ash::vk;
use std::collections::BTreeMap;
use std::ffi::CStr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

static LAYOUTS: AtomicU64 = AtomicU64::new(0);
static MOST_LAYOUTS: AtomicU64 = AtomicU64::new(0);
static SIZES: Mutex<BTreeMap<u64, u64>> = Mutex::new(BTreeMap::new());
static MOST_BYTES: AtomicU64 = AtomicU64::new(0);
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
    device: usize,
    info: &vk::MemoryAllocateInfo<'_>,
    callbacks: usize,
    made: &mut u64,
) -> vk::Result {
    type Allocate =
        unsafe extern "system" fn(usize, &vk::MemoryAllocateInfo<'_>, usize, &mut u64) -> vk::Result;
    // SAFETY: the function has that type, and the arguments go on unchanged.
    let result = unsafe { real::<Allocate>(c"vkAllocateMemory")(device, info, callbacks, made) };
    let mut sizes = SIZES.lock().expect("no thread has panicked");
    sizes.insert(*made, info.allocation_size);
    MOST_BYTES.fetch_max(sizes.values().sum(), SeqCst);
    result
}

pub unsafe extern "system" fn free(device: usize, memory: u64, callbacks: usize) {
    SIZES.lock().expect("no thread has panicked").remove(&memory);
    // SAFETY: the function takes two handles and a pointer, which go on unchanged.
    unsafe {
        real::<unsafe extern "system" fn(usize, u64, usize)>(c"vkFreeMemory")(device, memory, callbacks)
    }
}

pub unsafe extern "system" fn destroy_device(device: vk::Device, _: usize) {
    let [layouts, bytes, pipelines] =
        [&MOST_LAYOUTS, &MOST_BYTES, &PIPELINES].map(|count| count.load(SeqCst));
    eprintln!(r#"{{"layouts":{layouts},"bytes":{bytes},"pipelines":{pipelines}}}"#);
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
