//! The loader's layer interface, version 2, as `vk_layer.h` declares it.

use crate::valid::Valid;
use pcreplay_calls::vk;
use std::ffi::c_void;

const INTERFACE_VERSION: u32 = 2;
const NEGOTIATE_INTERFACE_STRUCT: u32 = 1;
const LAYER_LINK_INFO: u32 = 0;

#[repr(C)]
pub struct NegotiateLayerInterface {
    s_type: u32,
    p_next: *mut c_void,
    interface_version: u32,
    get_instance_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    get_device_proc_addr: Option<vk::PFN_vkGetDeviceProcAddr>,
    get_physical_device_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
}

/// `VkLayerInstanceLink` or `VkLayerDeviceLink`, which differ in their last member.
#[repr(C)]
pub struct Link<Last> {
    next: *mut Self,
    pub get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub get_other_proc_addr: Last,
}

pub type InstanceLink = Link<Option<vk::PFN_vkGetInstanceProcAddr>>;
pub type DeviceLink = Link<vk::PFN_vkGetDeviceProcAddr>;

/// `VkLayerInstanceCreateInfo` or `VkLayerDeviceCreateInfo`, when `function` is `LAYER_LINK_INFO`.
#[repr(C)]
struct LayerCreateInfo<Last> {
    s_type: vk::StructureType,
    p_next: *const c_void,
    function: u32,
    link: *mut Link<Last>,
}

/// Takes this layer's link from a create info's chain, and leaves the next for the layer below.
///
/// # Safety
/// The loader passed `info`, and `tag` is the one that goes with `Last`.
pub unsafe fn take_link<Last>(
    info: &Valid<impl vk::TaggedStructure>,
    tag: vk::StructureType,
) -> Option<&Link<Last>> {
    // SAFETY: the loader owns these structures, and asks each layer to advance the link in place.
    unsafe {
        let mut infos =
            info.chain().filter(|link| link.tag == tag).map(|link| link.start as *mut LayerCreateInfo<Last>);
        let info = infos.find(|&info| (*info).function == LAYER_LINK_INFO)?;
        let link = (*info).link.as_ref()?;
        (*info).link = link.next;
        Some(link)
    }
}

/// The library's one export.
#[unsafe(no_mangle)]
pub extern "system" fn vkNegotiateLoaderLayerInterfaceVersion(
    interface: Option<&mut NegotiateLayerInterface>,
) -> vk::Result {
    match interface {
        Some(interface)
            if interface.s_type == NEGOTIATE_INTERFACE_STRUCT
                && interface.interface_version >= INTERFACE_VERSION =>
        {
            interface.interface_version = INTERFACE_VERSION;
            interface.get_instance_proc_addr = Some(super::get_instance_proc_addr);
            interface.get_device_proc_addr = Some(super::get_device_proc_addr);
            interface.get_physical_device_proc_addr = Some(super::get_physical_device_proc_addr);
            vk::Result::SUCCESS
        }
        _ => vk::Result::ERROR_INITIALIZATION_FAILED,
    }
}
