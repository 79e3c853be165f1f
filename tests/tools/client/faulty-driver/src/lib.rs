//! A Vulkan driver that wraps the one whose library `REAL_DRIVER` names, and does what `FAULT` says:
//!
//! - `lost:N`, `hang:N`: the work of the Nth submit loses the device, or never ends;
//! - `minimal`: it has Vulkan 1.0, and no optional feature or extension;
//! - `deferring`: it makes a ray-tracing pipeline only when the deferred operation is joined;
//! - `identifying`: it gives each shader a module identifier of its own;
//! - `static`: it has Vulkan 1.2, and no extended dynamic state;
//! - `incoherent`: its memory isn't coherent;
//! - `discrete`: it has a graphics card's kinds of memory, and prints at each submit how much of the uncached kind was touched;
//! - `signalling`: it signals what the last submit waits for when the program waits for a fence, unseen by any layer;
//! - `counting`: it prints a line of JSON with what was taken from each device, and adds a byte for each to the file `DEVICE_LOG`;
//! - `anything`: it has every `vkCmd...` command, and prints a line when one that the real driver lacks is called.

mod counts;
mod discrete;
mod memory;

use ash::vk::{self, Handle};
use std::ffi::{CStr, CString, c_char, c_void};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::mem::{transmute, transmute_copy};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex};

type Function = vk::PFN_vkVoidFunction;

static FAULT: LazyLock<String> = LazyLock::new(|| std::env::var("FAULT").unwrap_or_default());
/// The real driver's functions that have been replaced.
static REAL: Mutex<Vec<(CString, Function)>> = Mutex::new(Vec::new());
static SUBMITS: AtomicU32 = AtomicU32::new(0);
/// The addresses of a deferred call's info and result.
static DEFERRED: Mutex<[usize; 2]> = Mutex::new([0; 2]);
static AWAITED: Mutex<Option<(vk::Semaphore, u64)>> = Mutex::new(None);
static DOOMED_FENCE: AtomicU64 = AtomicU64::new(0);

/// # Safety
/// `F` is the type of the real driver's export of that name.
unsafe fn export<F>(name: &CStr) -> F {
    let path = CString::new(std::env::var("REAL_DRIVER").expect("REAL_DRIVER is set")).expect("it is a path");
    // SAFETY: the export has the type `F`, and the library is never closed.
    unsafe { transmute_copy(&libc::dlsym(libc::dlopen(path.as_ptr(), libc::RTLD_NOW), name.as_ptr())) }
}

/// # Safety
/// `F` is the type of the command of that name.
unsafe fn real<F>(name: &CStr) -> F {
    let all = REAL.lock().expect("no thread has panicked");
    // SAFETY: the function was stored under this name, so it has the type `F`.
    unsafe { transmute_copy(&all.iter().find(|entry| *entry.0 == *name).expect("it was replaced").1) }
}

fn replace(name: &CStr, found: Function) -> Function {
    let [is_minimal, is_incoherent, is_discrete, counts] =
        ["minimal", "incoherent", "discrete", "counting"].map(|fault| *FAULT == fault);
    let own = match name.to_bytes() {
        [b'v', b'k', b'C', b'm', b'd', ..] if found.is_none() && *FAULT == "anything" => {
            return Some(unheard_of);
        }
        _ if found.is_none() => return None,
        b"vkGetDeviceProcAddr" => get_device_proc_addr as *const (),
        b"vkQueueSubmit" => queue_submit as *const (),
        b"vkWaitForFences" => wait_for_fences as *const (),
        b"vkCreateRayTracingPipelinesKHR" if *FAULT == "deferring" => defer as *const (),
        b"vkDeferredOperationJoinKHR" if *FAULT == "deferring" => join as *const (),
        b"vkGetShaderModuleCreateInfoIdentifierEXT" if *FAULT == "identifying" => identify as *const (),
        b"vkGetPhysicalDeviceProperties" if is_minimal => get_properties as *const (),
        b"vkGetPhysicalDeviceFeatures" if is_minimal => get_features as *const (),
        b"vkEnumerateDeviceExtensionProperties" if is_minimal => enumerate_extensions as *const (),
        b"vkSignalSemaphore" => found? as *const (),
        b"vkGetPhysicalDeviceProperties" if *FAULT == "static" => get_properties as *const (),
        b"vkEnumerateDeviceExtensionProperties" if *FAULT == "static" => {
            enumerate_static_extensions as *const ()
        }
        b"vkGetPhysicalDeviceMemoryProperties" if is_incoherent => memory::get_properties as *const (),
        b"vkAllocateMemory" if is_incoherent => memory::allocate as *const (),
        b"vkMapMemory" if is_incoherent => memory::map as *const (),
        b"vkFlushMappedMemoryRanges" if is_incoherent => memory::join::<true> as *const (),
        b"vkInvalidateMappedMemoryRanges" if is_incoherent => memory::join::<false> as *const (),
        b"vkGetPhysicalDeviceMemoryProperties" if is_discrete => discrete::get_properties as *const (),
        b"vkGetPhysicalDeviceMemoryProperties2" if is_discrete => discrete::get_properties2 as *const (),
        b"vkGetBufferMemoryRequirements" if is_discrete => discrete::get_needs::<0> as *const (),
        b"vkGetImageMemoryRequirements" if is_discrete => discrete::get_needs::<1> as *const (),
        b"vkGetBufferMemoryRequirements2" if is_discrete => discrete::get_needs::<2> as *const (),
        b"vkGetImageMemoryRequirements2" if is_discrete => discrete::get_needs::<3> as *const (),
        b"vkAllocateMemory" if is_discrete => discrete::allocate as *const (),
        b"vkFreeMemory" if is_discrete => discrete::free as *const (),
        b"vkMapMemory" if is_discrete => discrete::map as *const (),
        b"vkUnmapMemory" if is_discrete => discrete::unmap as *const (),
        b"vkCreatePipelineLayout" if counts => counts::create_layout::<0> as *const (),
        b"vkCreateDescriptorSetLayout" if counts => counts::create_layout::<1> as *const (),
        b"vkDestroyPipelineLayout" if counts => counts::destroy_layout::<0> as *const (),
        b"vkDestroyDescriptorSetLayout" if counts => counts::destroy_layout::<1> as *const (),
        b"vkCreateGraphicsPipelines" if counts => counts::create_pipelines as *const (),
        b"vkAllocateMemory" if counts => counts::allocate as *const (),
        b"vkFreeMemory" if counts => counts::free as *const (),
        b"vkCreateDevice" if counts => counts::create_device as *const (),
        b"vkDestroyDevice" if counts => counts::destroy_device as *const (),
        _ => return found,
    };
    REAL.lock().expect("no thread has panicked").push((name.into(), found));
    // SAFETY: it is a function, and the caller casts it back to the type that its name has.
    unsafe { transmute(own) }
}

#[unsafe(no_mangle)]
unsafe extern "system" fn vk_icdNegotiateLoaderICDInterfaceVersion(version: *mut u32) -> vk::Result {
    type Negotiate = unsafe extern "system" fn(*mut u32) -> vk::Result;
    // SAFETY: the loader's argument goes on unchanged.
    unsafe { export::<Negotiate>(c"vk_icdNegotiateLoaderICDInterfaceVersion")(version) }
}

#[unsafe(no_mangle)]
unsafe extern "system" fn vk_icdGetInstanceProcAddr(instance: vk::Instance, name: *const c_char) -> Function {
    // SAFETY: the loader's arguments go on unchanged.
    unsafe {
        replace(
            CStr::from_ptr(name),
            export::<vk::PFN_vkGetInstanceProcAddr>(c"vk_icdGetInstanceProcAddr")(instance, name),
        )
    }
}

unsafe extern "system" fn get_device_proc_addr(device: vk::Device, name: *const c_char) -> Function {
    // SAFETY: the function has the type of its name, and the caller's handles and pointers go on unchanged.
    unsafe {
        replace(
            CStr::from_ptr(name),
            real::<vk::PFN_vkGetDeviceProcAddr>(c"vkGetDeviceProcAddr")(device, name),
        )
    }
}

unsafe extern "system" fn unheard_of() {
    eprintln!("faulty driver: a command of its own was called");
}

unsafe extern "system" fn queue_submit(
    queue: vk::Queue,
    count: u32,
    infos: *const vk::SubmitInfo<'_>,
    fence: vk::Fence,
) -> vk::Result {
    if FAULT.ends_with(&format!(":{}", SUBMITS.fetch_add(1, SeqCst) + 1)) {
        DOOMED_FENCE.store(fence.as_raw(), SeqCst);
    }
    if *FAULT == "discrete" && count > 0 {
        discrete::report_touched();
    }
    if *FAULT == "signalling" && count == 1 {
        // SAFETY: the program under test waits for one timeline semaphore, and chains only its value.
        let awaited = unsafe {
            (
                *(*infos).p_wait_semaphores,
                *(*(*infos).p_next.cast::<vk::TimelineSemaphoreSubmitInfo<'_>>()).p_wait_semaphore_values,
            )
        };
        *AWAITED.lock().expect("no thread has panicked") = Some(awaited);
    }
    // SAFETY: the caller's arguments go on unchanged.
    unsafe { real::<vk::PFN_vkQueueSubmit>(c"vkQueueSubmit")(queue, count, infos, fence) }
}

unsafe extern "system" fn wait_for_fences(
    device: vk::Device,
    count: u32,
    fences: &vk::Fence,
    all: vk::Bool32,
    timeout: u64,
) -> vk::Result {
    if let Some((semaphore, value)) = AWAITED.lock().expect("no thread has panicked").take() {
        let info = vk::SemaphoreSignalInfo::default().semaphore(semaphore).value(value);
        // SAFETY: the function has the type of its name, and the semaphore is a timeline of this device.
        let _ = unsafe { real::<vk::PFN_vkSignalSemaphore>(c"vkSignalSemaphore")(device, &info) };
    }
    // SAFETY: the function has the type of its name, and the caller's handles and pointers go on unchanged.
    let result =
        unsafe { real::<vk::PFN_vkWaitForFences>(c"vkWaitForFences")(device, count, fences, all, u64::MAX) };
    if fences.as_raw() != DOOMED_FENCE.load(SeqCst) {
        result
    } else if FAULT.starts_with("lost") {
        vk::Result::ERROR_DEVICE_LOST
    } else {
        std::thread::sleep(std::time::Duration::from_nanos(timeout));
        vk::Result::TIMEOUT
    }
}

extern "system" fn defer(
    _: vk::Device,
    _: u64,
    _: u64,
    _: u32,
    info: usize,
    _: usize,
    made: usize,
) -> vk::Result {
    *DEFERRED.lock().expect("no thread has panicked") = [info, made];
    vk::Result::OPERATION_DEFERRED_KHR
}

unsafe extern "system" fn join(device: vk::Device, _: u64) -> vk::Result {
    type Create = unsafe extern "system" fn(vk::Device, u64, u64, u32, usize, usize, usize) -> vk::Result;
    let [info, made] = *DEFERRED.lock().expect("no thread has panicked");
    // SAFETY: the application keeps both until the operation is complete.
    unsafe { real::<Create>(c"vkCreateRayTracingPipelinesKHR")(device, 0, 0, 1, info, 0, made) }
}

unsafe extern "system" fn identify(
    _: vk::Device,
    info: &vk::ShaderModuleCreateInfo<'_>,
    found: &mut vk::ShaderModuleIdentifierEXT<'_>,
) {
    // SAFETY: the code has that many bytes.
    let code = unsafe { std::slice::from_raw_parts(info.p_code.cast::<u8>(), info.code_size) };
    *found = found.identifier(&BuildHasherDefault::<DefaultHasher>::default().hash_one(code).to_ne_bytes());
}

unsafe extern "system" fn get_properties(
    physical: vk::PhysicalDevice,
    properties: &mut vk::PhysicalDeviceProperties,
) {
    // SAFETY: the function has the type of its name, and the caller's handles and pointers go on unchanged.
    unsafe {
        real::<vk::PFN_vkGetPhysicalDeviceProperties>(c"vkGetPhysicalDeviceProperties")(physical, properties)
    };
    properties.api_version = if *FAULT == "static" { vk::API_VERSION_1_2 } else { vk::API_VERSION_1_0 };
}

/// It renames the extensions, which keeps their count.
unsafe extern "system" fn enumerate_static_extensions(
    physical: vk::PhysicalDevice,
    layer: *const c_char,
    count: &mut u32,
    all: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the function has the type of its name, and fills as many entries as it counts unless there is no array.
    unsafe {
        let result = real::<vk::PFN_vkEnumerateDeviceExtensionProperties>(
            c"vkEnumerateDeviceExtensionProperties",
        )(physical, layer, count, all);
        for extension in (0..*count as usize).filter(|_| !all.is_null()).map(|index| &mut *all.add(index)) {
            if extension
                .extension_name_as_c_str()
                .is_ok_and(|name| name.to_bytes().starts_with(b"VK_EXT_extended_dynamic_state"))
            {
                extension.extension_name[3] = b'N' as c_char;
            }
        }
        result
    }
}

extern "system" fn get_features(_: vk::PhysicalDevice, features: &mut vk::PhysicalDeviceFeatures) {
    *features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
}

extern "system" fn enumerate_extensions(
    _: vk::PhysicalDevice,
    _: *const c_char,
    count: &mut u32,
    _: *mut c_void,
) -> vk::Result {
    *count = 0;
    vk::Result::SUCCESS
}
