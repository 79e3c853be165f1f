//! Memory that isn't coherent: the program gets a copy, which only flushes and invalidations join to the real bytes.

use crate::real;
use ash::vk;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::Mutex;

/// For each allocation its size, and the addresses of the real mapping and of the copy.
static MAPPINGS: Mutex<BTreeMap<vk::DeviceMemory, (u64, usize, usize)>> = Mutex::new(BTreeMap::new());

pub unsafe extern "system" fn get_properties(
    physical: vk::PhysicalDevice,
    all: &mut vk::PhysicalDeviceMemoryProperties,
) {
    // SAFETY: the function has the type of its name, and the caller's arguments go on unchanged.
    unsafe {
        real::<vk::PFN_vkGetPhysicalDeviceMemoryProperties>(c"vkGetPhysicalDeviceMemoryProperties")(
            physical, all,
        )
    };
    all.memory_types
        .iter_mut()
        .for_each(|kind| kind.property_flags &= !vk::MemoryPropertyFlags::HOST_COHERENT);
}

pub unsafe extern "system" fn allocate(
    device: vk::Device,
    info: &vk::MemoryAllocateInfo<'_>,
    _: usize,
    memory: &mut vk::DeviceMemory,
) -> vk::Result {
    // SAFETY: the function has the type of its name, and the caller's arguments go on unchanged.
    let result = unsafe {
        real::<vk::PFN_vkAllocateMemory>(c"vkAllocateMemory")(device, info, std::ptr::null(), memory)
    };
    let copy = vec![0_u8; info.allocation_size as usize].leak().as_mut_ptr() as usize;
    MAPPINGS.lock().expect("no thread has panicked").insert(*memory, (info.allocation_size, 0, copy));
    result
}

pub unsafe extern "system" fn map(
    device: vk::Device,
    memory: vk::DeviceMemory,
    offset: u64,
    _: u64,
    _: u32,
    data: &mut *mut c_void,
) -> vk::Result {
    let mut all = MAPPINGS.lock().expect("no thread has panicked");
    let (size, mapped, copy) = all.get_mut(&memory).expect("it was allocated");
    // SAFETY: the function has the type of its name, and the allocation has that size.
    let result = unsafe {
        real::<vk::PFN_vkMapMemory>(c"vkMapMemory")(device, memory, 0, *size, Default::default(), data)
    };
    (*mapped, *data) = (*data as usize, (*copy + offset as usize) as _);
    result
}

pub unsafe extern "system" fn join<const FLUSHES: bool>(
    _: vk::Device,
    count: u32,
    ranges: *const vk::MappedMemoryRange<'_>,
) -> vk::Result {
    // SAFETY: there are that many ranges, and each lies in memory that is mapped.
    unsafe {
        for range in std::slice::from_raw_parts(ranges, count as usize) {
            let (size, mapped, copy) = MAPPINGS.lock().expect("no thread has panicked")[&range.memory];
            let [from, to] = if FLUSHES { [copy, mapped] } else { [mapped, copy] }
                .map(|start| (start + range.offset as usize) as *mut u8);
            std::ptr::copy_nonoverlapping(from, to, range.size.min(size - range.offset) as usize);
        }
    }
    vk::Result::SUCCESS
}
