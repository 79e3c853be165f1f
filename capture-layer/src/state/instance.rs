//! What the layer knows of each instance.

use super::registry::Registry;
use crate::trace::Session;
use pcreplay_calls::vk;

pub static INSTANCES: Registry<Instance> = Registry::new();

pub struct Instance {
    pub get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub get_physical_device_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    /// The instance with the next layer's functions.
    pub next: ash::Instance,
    /// `None` when capture is off.
    pub session: Option<&'static Session>,
    pub api_version: u32,
    pub application: String,
    pub engine: String,
}
