//! What the layer knows of each instance and device, and of the device's objects.

use crate::handle_map::HandleMap;
use crate::hooks::{self, DeferredPipelines, Next};
use crate::session::{Session, Trace};
use crate::{full, newer, raw, recorder};
use ash::vk::{self, Handle};
use pcreplay_formats::{self as formats, CodeId, Event, LayoutId, Object, ObjectKind, Range};
use std::collections::{HashMap, HashSet};
use std::ffi::CStr;
use std::io;
use std::mem::transmute;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, RwLock};

/// Instances or devices, by their dispatch key.
struct Registry<T>(LazyLock<HandleMap<RwLock<Option<Arc<T>>>>>);

impl<T> Registry<T> {
    fn get(&self, key: u64) -> Option<Arc<T>> {
        self.0.get(key)?.read().ok()?.clone()
    }

    fn insert(&self, key: u64, value: T) {
        self.0.insert(key, |slot| {
            *slot.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(value))
        });
    }

    fn remove(&self, key: u64) -> Option<Arc<T>> {
        self.0.remove(key, |slot| slot.write().ok()?.take())?
    }
}

static INSTANCES: Registry<Instance> = Registry(LazyLock::new(HandleMap::default));
static DEVICES: Registry<Device> = Registry(LazyLock::new(HandleMap::default));

pub struct Instance {
    pub handle: vk::Instance,
    pub get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub get_physical_device_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    pub next: ash::InstanceFnV1_0,
    /// `None` when capture is off.
    pub session: Option<&'static Session>,
    pub api_version: u32,
    application: String,
    engine: String,
}

impl Instance {
    /// # Safety
    /// `handle` is null, or a live instance or physical device.
    pub unsafe fn of(handle: impl Handle) -> Option<Arc<Self>> {
        // SAFETY: by this function's contract.
        INSTANCES.get(unsafe { raw::dispatch_key(handle) })
    }

    /// # Safety
    /// `handle` has just been made from `info`, by the layer that the two functions belong to.
    pub unsafe fn add(
        handle: vk::Instance,
        info: &vk::InstanceCreateInfo<'_>,
        session: Option<&'static Session>,
        get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
        get_physical_device_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    ) {
        // SAFETY: the instance is alive, and a function pointer is a pointer.
        let next = ash::InstanceFnV1_0::load(|name| unsafe {
            transmute(get_instance_proc_addr(handle, name.as_ptr()))
        });
        // SAFETY: the application info and its names are each null or valid.
        let (mut application, engine, api_version) = unsafe {
            let about = info.p_application_info.as_ref().copied().unwrap_or_default();
            (raw::text(about.p_application_name), raw::text(about.p_engine_name), about.api_version)
        };
        if application.is_empty()
            && let Ok(path) = std::env::current_exe()
        {
            application = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        }
        let instance = Self {
            handle,
            get_instance_proc_addr,
            get_physical_device_proc_addr,
            next,
            session,
            api_version,
            application,
            engine,
        };
        // SAFETY: the instance is alive.
        INSTANCES.insert(unsafe { raw::dispatch_key(handle) }, instance);
    }

    pub fn remove(key: u64) -> Option<Arc<Self>> {
        INSTANCES.remove(key)
    }
}

pub struct Device {
    pub next: Next,
    pub get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    pub destroy_device: vk::PFN_vkDestroyDevice,
    /// `None` when capture is off.
    pub session: Option<&'static Session>,
    pub facts: formats::Device,
    pub queue_families: Vec<vk::QueueFlags>,
    /// Indexed by `ObjectKind`. Commands look ids up here, with no lock.
    ids: [HandleMap<AtomicU32>; ObjectKind::CommandBuffer as usize + 1],
    /// Grows whenever a layout's handle gains or loses an id.
    pub layout_changes: AtomicU64,
    pub multiview_passes: HandleMap<()>,
    /// `None` in a light capture.
    pub full: Option<Box<full::State>>,
    tables: Mutex<Tables>,
}

/// What no recorded command needs. Where both are held, this lock comes before the session's.
#[derive(Default)]
pub struct Tables {
    /// By module id.
    pub codes: HashMap<u32, CodeId>,
    pub pools: HashMap<vk::CommandPool, Pool>,
    /// The sizes of buffers whose address has not been asked for yet, by id.
    pub unaddressed: HashMap<u32, u64>,
    pub inline_layouts: HashMap<Vec<Range>, LayoutId>,
    /// In order of first use, each with its open labels.
    pub queues: Vec<(vk::Queue, Vec<String>)>,
    pub deferred: HashMap<vk::DeferredOperationKHR, DeferredPipelines>,
}

pub struct Pool {
    pub abilities: vk::QueueFlags,
    pub buffers: HashSet<vk::CommandBuffer>,
}

impl Device {
    /// # Safety
    /// `handle` is null, or a live device, queue or command buffer.
    pub unsafe fn of(handle: impl Handle) -> Option<Arc<Self>> {
        // SAFETY: by this function's contract.
        DEVICES.get(unsafe { raw::dispatch_key(handle) })
    }

    /// # Safety
    /// `handle` has just been made from `physical` and `info`, by the layer that the function belongs to.
    pub unsafe fn add(
        handle: vk::Device,
        physical: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo<'_>,
        instance: &Instance,
        get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    ) {
        // SAFETY: the device is alive.
        let from_device = |name: &CStr| unsafe { get_device_proc_addr(handle, name.as_ptr()) };
        // SAFETY: by this function's contract.
        let (mut facts, queue_families) =
            unsafe { (describe(physical, info, instance), queue_families(physical, instance)) };
        if let Some(session) = instance.session {
            session.with(|trace| trace.add_device(&mut facts));
        }
        let Some(destroy_device) = from_device(c"vkDestroyDevice") else { return };
        let full = instance.session.filter(|session| session.is_full).map(|session| {
            // SAFETY: by this function's contract.
            Box::new(unsafe {
                full::State::new(session, &facts, handle, physical, info, instance, from_device)
            })
        });
        let device = Self {
            full,
            next: hooks::next_functions(from_device),
            get_device_proc_addr,
            // SAFETY: the function has the type of its name.
            destroy_device: unsafe {
                transmute::<unsafe extern "system" fn(), vk::PFN_vkDestroyDevice>(destroy_device)
            },
            session: instance.session,
            facts,
            queue_families,
            ids: Default::default(),
            layout_changes: AtomicU64::new(0),
            multiview_passes: HandleMap::default(),
            tables: Mutex::default(),
        };
        // SAFETY: the device is alive.
        DEVICES.insert(unsafe { raw::dispatch_key(handle) }, device);
    }

    pub fn remove(key: u64) -> Option<Arc<Self>> {
        DEVICES.remove(key)
    }

    /// Ends the device's part in the trace, and lets go of the command buffers that the application leaked.
    pub fn retire(&self) {
        let pools = std::mem::take(&mut self.tables().pools);
        // SAFETY: nothing of a device is in use while it is destroyed.
        pools
            .into_values()
            .flat_map(|pool| pool.buffers)
            .for_each(|buffer| unsafe { recorder::remove(buffer) });
        self.full.as_deref().inspect(|full| full.retire());
        self.trace(|trace| trace.remove_device(&self.facts));
    }

    #[inline]
    pub fn is_recorded(&self) -> bool {
        self.session.is_some_and(Session::is_active)
    }

    pub fn trace<T>(&self, work: impl FnOnce(&mut Trace) -> io::Result<T>) -> Option<T> {
        self.session?.with(work)
    }

    pub fn event(&self, event: &Event) {
        self.session.inspect(|session| session.event(event));
    }

    pub fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives `handle` a new id, and records the event that `describe` makes of it. 0 if recording has stopped.
    pub fn create(
        &self,
        kind: ObjectKind,
        handle: impl Handle,
        describe: impl FnOnce(u32) -> Option<Event>,
    ) -> u32 {
        let id = self.trace(|trace| {
            let id = trace.new_id(kind);
            describe(id).map_or(Ok(()), |event| trace.writer.event(&event)).map(|()| id)
        });
        if let (Some(id), handle @ 1..) = (id, handle.as_raw()) {
            self.ids[kind as usize].insert(handle, |slot| slot.store(id, Ordering::Relaxed));
            self.note_change(kind);
        }
        id.unwrap_or(0)
    }

    /// Takes `handle`'s id away, and returns it.
    pub fn forget(&self, kind: ObjectKind, handle: impl Handle) -> Option<u32> {
        let id = self.ids[kind as usize].remove(handle.as_raw(), |id| id.load(Ordering::Relaxed));
        self.note_change(kind);
        id
    }

    fn note_change(&self, kind: ObjectKind) {
        if kind == ObjectKind::Layout {
            self.layout_changes.fetch_add(1, Ordering::Release);
        }
    }

    /// Call it before the driver does, which may then hand the handle to another thread.
    pub fn destroy(&self, kind: ObjectKind, handle: impl Handle) -> Option<u32> {
        self.forget(kind, handle).inspect(|&id| self.event(&Event::Destroy(Object { kind, id })))
    }

    /// The id of a live object, else 0.
    #[inline]
    pub fn id(&self, kind: ObjectKind, handle: impl Handle) -> u32 {
        self.ids[kind as usize].get(handle.as_raw()).map_or(0, |id| id.load(Ordering::Relaxed))
    }

    /// A layout's id, and whether it is dead. It may be another device's, or `NONE`.
    #[inline]
    pub fn layout(&self, handle: vk::PipelineLayout) -> (LayoutId, bool) {
        match self.id(ObjectKind::Layout, handle) {
            0 => self.stray_layout(handle),
            id => (LayoutId(id), false),
        }
    }

    #[cold]
    fn stray_layout(&self, handle: vk::PipelineLayout) -> (LayoutId, bool) {
        let mut devices = DEVICES.0.values().filter_map(|slot| slot.read().ok()?.clone());
        if handle.is_null() {
            (LayoutId::NONE, false)
        } else if let Some(entry) = self.ids[ObjectKind::Layout as usize].entry(handle.as_raw()) {
            (LayoutId(entry.value.load(Ordering::Relaxed)), true)
        } else {
            let id =
                devices.find_map(|device| Some(device.id(ObjectKind::Layout, handle)).filter(|&id| id != 0));
            (LayoutId(id.unwrap_or(0)), false)
        }
    }
}

/// # Safety
/// `physical` belongs to `instance`, and `info` is valid.
unsafe fn describe(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo<'_>,
    instance: &Instance,
) -> formats::Device {
    let mut properties = vk::PhysicalDeviceProperties::default();
    // SAFETY: by this function's contract.
    let (core, extension, inheritance, swapchain) = unsafe {
        (instance.next.get_physical_device_properties)(physical, &mut properties);
        let extensions = raw::slice(info.pp_enabled_extension_names, info.enabled_extension_count);
        (
            raw::find::<vk::PhysicalDeviceVulkan13Features<'_>>(info.p_next),
            raw::find::<vk::PhysicalDeviceMaintenance4Features<'_>>(info.p_next),
            raw::find::<newer::CommandBufferInheritanceFeatures>(info.p_next),
            extensions.iter().any(|&name| raw::text(name) == "VK_KHR_swapchain"),
        )
    };
    formats::Device {
        id: formats::DeviceId::NONE,
        application: instance.application.clone(),
        engine: instance.engine.clone(),
        name: properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into_owned(),
        api_version: properties.api_version,
        vendor_id: properties.vendor_id,
        driver_version: properties.driver_version,
        max_push_constants_size: properties.limits.max_push_constants_size,
        maintenance4: core.is_some_and(|on| on.maintenance4 != 0)
            || extension.is_some_and(|on| on.maintenance4 != 0),
        swapchain,
        inheritance: inheritance.is_some_and(|on| on.command_buffer_inheritance != 0),
    }
}

/// # Safety
/// `physical` belongs to `instance`.
unsafe fn queue_families(physical: vk::PhysicalDevice, instance: &Instance) -> Vec<vk::QueueFlags> {
    let query = instance.next.get_physical_device_queue_family_properties;
    let mut count = 0;
    // SAFETY: by this function's contract.
    unsafe { query(physical, &mut count, std::ptr::null_mut()) };
    let mut families = vec![vk::QueueFamilyProperties::default(); count as usize];
    // SAFETY: there is room for `count`.
    unsafe { query(physical, &mut count, families.as_mut_ptr()) };
    families.iter().map(|family| family.queue_flags).collect()
}
