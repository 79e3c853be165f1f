//! A graphics card's kinds of memory, on top of lavapipe.
//!
//! Type 0 is uncached, type 1 can't be mapped and starts as garbage, and type 2 is cached. The driver and the process see an
//! allocation through two mappings, so the pages that the process touches can be counted.

use crate::real;
use ash::vk::{self, MemoryPropertyFlags as Flags};
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, MutexGuard};

const PAGE: usize = 4096;
const ZERO_INITIALIZE: u32 = 8;

struct Allocation {
    type_index: u32,
    size: usize,
    /// The addresses of the driver's mapping and of the process's.
    views: [usize; 2],
}

fn allocations() -> MutexGuard<'static, BTreeMap<vk::DeviceMemory, Allocation>> {
    static ALL: Mutex<BTreeMap<vk::DeviceMemory, Allocation>> = Mutex::new(BTreeMap::new());
    ALL.lock().expect("no thread has panicked")
}

pub extern "system" fn get_properties(_: vk::PhysicalDevice, all: &mut vk::PhysicalDeviceMemoryProperties) {
    let coherent = Flags::HOST_VISIBLE | Flags::HOST_COHERENT;
    let types = [(coherent, 0), (Flags::DEVICE_LOCAL, 1), (coherent | Flags::HOST_CACHED, 0)];
    let heaps = [vk::MemoryHeapFlags::empty(), vk::MemoryHeapFlags::DEVICE_LOCAL]
        .map(|flags| vk::MemoryHeap { size: 4 << 30, flags });
    *all = all
        .memory_types(
            &types.map(|(property_flags, heap_index)| vk::MemoryType { property_flags, heap_index }),
        )
        .memory_heaps(&heaps);
}

pub extern "system" fn get_properties2(
    physical: vk::PhysicalDevice,
    all: &mut vk::PhysicalDeviceMemoryProperties2<'_>,
) {
    get_properties(physical, &mut all.memory_properties);
}

/// Any type can hold any resource. `NAME` picks the command.
pub unsafe extern "system" fn get_needs<const NAME: usize>(device: vk::Device, of: u64, needs: *mut c_void) {
    let name = [
        c"vkGetBufferMemoryRequirements",
        c"vkGetImageMemoryRequirements",
        c"vkGetBufferMemoryRequirements2",
        c"vkGetImageMemoryRequirements2",
    ][NAME];
    // SAFETY: each takes a device, a handle or a pointer, and the structure that it fills.
    unsafe {
        real::<unsafe extern "system" fn(vk::Device, u64, *mut c_void)>(name)(device, of, needs);
        let own = if NAME < 2 {
            needs.cast()
        } else {
            &raw mut (*needs.cast::<vk::MemoryRequirements2<'_>>()).memory_requirements
        };
        (*own).memory_type_bits = 0b111;
    }
}

pub unsafe extern "system" fn allocate(
    device: vk::Device,
    info: &vk::MemoryAllocateInfo<'_>,
    _: usize,
    memory: &mut vk::DeviceMemory,
) -> vk::Result {
    let (size, type_index) = ((info.allocation_size as usize).next_multiple_of(PAGE), info.memory_type_index);
    // SAFETY: the programs under test chain the flags first if at all. The file has that size, and the import keeps to its mapping.
    unsafe {
        let flags = info
            .p_next
            .cast::<vk::MemoryAllocateFlagsInfo<'_>>()
            .as_ref()
            .filter(|it| it.s_type == vk::StructureType::MEMORY_ALLOCATE_FLAGS_INFO);
        let file = libc::memfd_create(c"card".as_ptr(), libc::MFD_CLOEXEC);
        assert_eq!(libc::ftruncate(file, size as i64), 0);
        let views = [(); 2].map(|()| {
            libc::mmap(
                std::ptr::null_mut(),
                size,
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_SHARED,
                file,
                0,
            )
        });
        libc::close(file);
        if type_index == 1 && flags.is_none_or(|it| it.flags.as_raw() & ZERO_INITIALIZE == 0) {
            views[0].write_bytes(0xa7, size);
        }
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default()
            .handle_type(vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT)
            .host_pointer(views[0]);
        let own = vk::MemoryAllocateInfo::default().allocation_size(size as u64).push_next(&mut import);
        let result =
            real::<vk::PFN_vkAllocateMemory>(c"vkAllocateMemory")(device, &own, std::ptr::null(), memory);
        allocations()
            .insert(*memory, Allocation { type_index, size, views: views.map(|view| view as usize) });
        result
    }
}

pub unsafe extern "system" fn free(device: vk::Device, memory: vk::DeviceMemory, _: usize) {
    let freed = allocations().remove(&memory);
    // SAFETY: the caller's arguments go on unchanged, and nothing uses the mappings after that.
    unsafe {
        real::<vk::PFN_vkFreeMemory>(c"vkFreeMemory")(device, memory, std::ptr::null());
        freed
            .into_iter()
            .for_each(|it| it.views.into_iter().for_each(|view| _ = libc::munmap(view as _, it.size)));
    }
}

pub extern "system" fn map(
    _: vk::Device,
    memory: vk::DeviceMemory,
    offset: u64,
    _: u64,
    _: u32,
    data: &mut usize,
) -> vk::Result {
    let Allocation { type_index, views, .. } = allocations()[&memory];
    *data = views[1] + offset as usize;
    if type_index == 1 { vk::Result::ERROR_MEMORY_MAP_FAILED } else { vk::Result::SUCCESS }
}

pub extern "system" fn unmap(_: vk::Device, _: vk::DeviceMemory) {}

/// Prints how many pages of uncached memory the process has touched since the last call.
pub fn report_touched() {
    let (table, mut count) = (std::fs::File::open("/proc/self/pagemap").expect("Linux has it"), 0);
    for &Allocation { size, views: [_, view], .. } in allocations().values().filter(|it| it.type_index == 0) {
        let mut entries = vec![0; size / PAGE * 8];
        table.read_exact_at(&mut entries, (view / PAGE * 8) as u64).expect("the pages are mapped");
        count += entries.as_chunks().0.iter().map(|&entry| u64::from_ne_bytes(entry) >> 63).sum::<u64>();
        // SAFETY: the mapping is shared, so this only takes its pages out of the page table.
        unsafe { libc::madvise(view as _, size, libc::MADV_DONTNEED) };
    }
    eprintln!("touched {count}");
}
