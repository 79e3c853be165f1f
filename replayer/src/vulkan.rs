//! The loader, an instance, and the choice of a device.

use crate::{Error, Result};
use ash::vk;
use pcreplay_analysis::Trace;
use std::cmp::Reverse;
use std::ffi::CStr;

/// The system's loader and an instance.
pub struct Vulkan {
    entry: ash::Entry,
    instance: ash::Instance,
    api_version: u32,
}

/// A physical device of a [`Vulkan`].
#[derive(Clone, Debug)]
pub struct Gpu {
    /// Its place in the loader's list.
    pub index: usize,
    pub name: String,
    pub handle: vk::PhysicalDevice,
    /// All that Vulkan 1.0 says of it.
    pub properties: vk::PhysicalDeviceProperties,
    /// The newest version that both it and the instance speak.
    pub api_version: u32,
}

impl Vulkan {
    /// Loads Vulkan and makes an instance with those of `extensions` that the system has.
    pub fn load(extensions: &[&CStr]) -> Result<Self> {
        // SAFETY: the library is the system's Vulkan loader, and `entry` outlives all that is made from it.
        let entry = unsafe { ash::Entry::load() }.map_err(|error| Error::NoLoader(error.to_string()))?;
        // SAFETY: these take no handles.
        let (version, offered) = unsafe {
            (
                entry.try_enumerate_instance_version()?,
                entry.enumerate_instance_extension_properties(None).unwrap_or_default(),
            )
        };
        // SwiftShader refuses an instance that asks for 1.4.
        let api_version = version.map_or(vk::API_VERSION_1_0, |_| vk::API_VERSION_1_3);
        let is_offered =
            |name: &&&CStr| offered.iter().any(|offer| offer.extension_name_as_c_str() == Ok(name));
        let names: Vec<_> = extensions.iter().filter(is_offered).map(|name| name.as_ptr()).collect();
        let application =
            vk::ApplicationInfo::default().application_name(c"pcreplay").api_version(api_version);
        let info =
            vk::InstanceCreateInfo::default().application_info(&application).enabled_extension_names(&names);
        // SAFETY: `info` is valid.
        match unsafe { entry.create_instance(&info, None) } {
            Ok(instance) => Ok(Self { entry, instance, api_version }),
            Err(vk::Result::ERROR_INCOMPATIBLE_DRIVER) => Err(Error::NoDevice),
            Err(error) => Err(error.into()),
        }
    }

    pub fn entry(&self) -> &ash::Entry {
        &self.entry
    }

    pub fn instance(&self) -> &ash::Instance {
        &self.instance
    }

    /// Every device. With none, it fails.
    pub fn gpus(&self) -> Result<Vec<Gpu>> {
        // SAFETY: the instance is alive.
        let handles = unsafe { self.instance.enumerate_physical_devices() }.unwrap_or_default();
        let describe = |(index, handle)| {
            // SAFETY: the handle is this instance's.
            let properties = unsafe { self.instance.get_physical_device_properties(handle) };
            let name = properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into_owned();
            Gpu { index, name, handle, properties, api_version: properties.api_version.min(self.api_version) }
        };
        if handles.is_empty() {
            Err(Error::NoDevice)
        } else {
            Ok(handles.into_iter().enumerate().map(describe).collect())
        }
    }

    /// As [`pick`](Self::pick), but with no wish, the device that is most like the one a trace came from.
    pub fn pick_for(&self, trace: &Trace, wanted: Option<&str>) -> Result<Gpu> {
        let recorded = trace.catalog().devices();
        let likeness = |gpu: &Gpu| {
            let vk::PhysicalDeviceProperties { vendor_id, driver_version, .. } = gpu.properties;
            let each = recorded.iter().map(|it| {
                let same_vendor = it.vendor_id == vendor_id;
                (it.name == gpu.name, same_vendor, same_vendor && it.driver_version == driver_version)
            });
            Reverse(each.max())
        };
        match wanted {
            Some(_) => self.pick(wanted),
            None => self.gpus()?.into_iter().min_by_key(likeness).ok_or(Error::NoDevice),
        }
    }

    /// The device with that index, or with that text in its name. With no wish, the loader's first.
    pub fn pick(&self, wanted: Option<&str>) -> Result<Gpu> {
        let gpus = self.gpus()?;
        let wanted = wanted.unwrap_or("0");
        // Lavapipe reports the name of the rasterizer that it runs on.
        let text = wanted.to_lowercase().replace("lavapipe", "llvmpipe");
        let found = match wanted.parse::<usize>() {
            Ok(index) => gpus.get(index),
            Err(_) => gpus.iter().find(|gpu| gpu.name.to_lowercase().contains(&text)),
        };
        found.cloned().ok_or_else(|| {
            let known: Vec<_> = gpus.iter().map(|gpu| format!("{} {}", gpu.index, gpu.name)).collect();
            Error::NoSuchDevice { wanted: wanted.to_owned(), known: known.join(", ") }
        })
    }
}

impl Drop for Vulkan {
    fn drop(&mut self) {
        // SAFETY: devices borrow this, so none is left.
        unsafe { self.instance.destroy_instance(None) };
    }
}
