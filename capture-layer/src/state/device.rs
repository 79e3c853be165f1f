//! What the layer knows of each device, and of the device's objects.

use super::Full;
use super::registry::Registry;
use crate::guard::lock;
use crate::handle_map::HandleMap;
use crate::trace::{Session, SiteFinder, Trace};
use pcreplay_calls::Function;
use pcreplay_calls::vk::{self, Handle};
use pcreplay_formats::{
    self as formats, CodeId, Event, LayoutId, Object, ObjectKind, Pipeline, Range, SiteId,
};
use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};

pub static DEVICES: Registry<Device> = Registry::new();

/// The room for hooks. An array of fixed size spares each recorded command a pointer and a bounds check.
pub const MOST_HOOKS: usize = 512;

pub struct Device {
    /// The next layer's function for each hook.
    pub next: [Option<Function>; MOST_HOOKS],
    pub get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    pub destroy_device: vk::PFN_vkDestroyDevice,
    pub destroy_pipeline: vk::PFN_vkDestroyPipeline,
    /// `None` unless the feature of module identifiers is on.
    pub get_identifier: Option<vk::PFN_vkGetShaderModuleCreateInfoIdentifierEXT>,
    pub handle: vk::Device,
    /// `None` when capture is off.
    pub session: Option<&'static Session>,
    pub facts: formats::Device,
    pub queue_families: Vec<vk::QueueFlags>,
    /// `None` in a light capture.
    pub full: Option<Box<Full>>,
    pub objects: Objects,
}

#[derive(Default)]
pub struct Objects {
    /// A map for each `ObjectKind`. Recorded commands look ids up here, with no lock.
    ids: [Box<HandleMap<AtomicU32>>; ObjectKind::CommandBuffer as usize + 1],
    /// Grows whenever a layout's handle gains or loses an id.
    pub layout_changes: AtomicU64,
    pub multiview_passes: Box<HandleMap<()>>,
    /// The bind point of each descriptor update template that pushes.
    pub template_points: Box<HandleMap<AtomicI32>>,
    tables: Mutex<Tables>,
}

/// What no recorded command needs. Where both locks are held, this one is taken before the session's.
#[derive(Default)]
pub struct Tables {
    /// The SPIR-V of each shader module, by the module's id.
    pub codes: HashMap<u32, CodeId>,
    /// The SPIR-V behind each module identifier, or `NONE` where it could be more than one.
    pub identifiers: HashMap<Vec<u8>, CodeId>,
    pub pools: HashMap<vk::CommandPool, Pool>,
    /// The sizes of the buffers whose address has not been asked for yet, by id.
    pub unaddressed: HashMap<u32, u64>,
    pub inline_layouts: HashMap<LayoutInfo, LayoutId>,
    /// In order of first use.
    pub queues: Vec<Queue>,
    pub deferred: HashMap<vk::DeferredOperationKHR, DeferredPipelines>,
}

/// What a trace holds of a pipeline layout's create info.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct LayoutInfo {
    pub ranges: Vec<Range>,
    pub has_independent_sets: bool,
}

pub struct Pool {
    pub family: u32,
    pub buffers: HashSet<vk::CommandBuffer>,
}

pub struct Queue {
    pub handle: vk::Queue,
    pub open_labels: Vec<String>,
}

/// Pipelines whose handles the driver will fill in when a deferred operation completes.
pub struct DeferredPipelines {
    pub pipelines: Vec<Pipeline>,
    pub handles_address: usize,
}

/// A layout that a call names. It may be another device's, or unknown.
#[derive(Clone, Copy)]
pub struct UsedLayout {
    pub id: LayoutId,
    pub is_destroyed: bool,
}

impl From<LayoutId> for UsedLayout {
    fn from(id: LayoutId) -> Self {
        Self { id, is_destroyed: false }
    }
}

impl Device {
    pub fn is_recorded(&self) -> bool {
        self.session.is_some_and(Session::is_active)
    }

    /// Whether the layer's steps have to run.
    pub fn is_followed(&self) -> bool {
        self.is_recorded() || self.full.as_ref().is_some_and(|full| full.has_shadows.load(Ordering::Relaxed))
    }

    pub fn trace<T>(&self, work: impl FnOnce(&mut Trace) -> io::Result<T>) -> Option<T> {
        self.session?.with(work)
    }

    pub fn event(&self, event: &Event) {
        self.session.inspect(|session| session.event(event));
    }

    pub fn tables(&self) -> MutexGuard<'_, Tables> {
        lock(&self.objects.tables)
    }

    /// Gives `handle` a new id, and records the event that `describe` makes of it. The id is 0 if recording has stopped.
    pub fn create(
        &self,
        kind: ObjectKind,
        handle: impl Handle,
        describe: impl FnOnce(u32) -> Option<Event>,
    ) -> u32 {
        let has_site = matches!(
            kind,
            ObjectKind::Layout | ObjectKind::Pipeline | ObjectKind::ShaderObject | ObjectKind::IndirectLayout
        );
        let site = if has_site { SiteFinder::new(self.session).site() } else { SiteId::NONE };
        let id = self.trace(|trace| {
            let id = trace.new_id(kind);
            describe(id).map_or(Ok(()), |event| trace.output.event_from(site, &event)).map(|()| id)
        });
        if let (Some(id), handle @ 1..) = (id, handle.as_raw()) {
            self.objects.ids[kind as usize].insert(handle, |slot| slot.store(id, Ordering::Relaxed));
            self.count_change(kind);
        }
        id.unwrap_or(0)
    }

    /// Takes `handle`'s id away, and returns it.
    pub fn remove_id(&self, kind: ObjectKind, handle: impl Handle) -> Option<u32> {
        let id = self.objects.ids[kind as usize].remove(handle.as_raw(), |id| id.load(Ordering::Relaxed));
        self.count_change(kind);
        id
    }

    fn count_change(&self, kind: ObjectKind) {
        if kind == ObjectKind::Layout {
            self.objects.layout_changes.fetch_add(1, Ordering::Release);
        }
    }

    /// Records an object's end. Call this before the driver's function, which may give the handle to another thread.
    pub fn destroy(&self, kind: ObjectKind, handle: impl Handle) -> Option<u32> {
        self.remove_id(kind, handle).inspect(|&id| self.event(&Event::Destroy(Object { kind, id })))
    }

    /// The id of a live object, or else 0.
    pub fn id(&self, kind: ObjectKind, handle: impl Handle) -> u32 {
        self.objects.ids[kind as usize].get(handle.as_raw()).map_or(0, |id| id.load(Ordering::Relaxed))
    }

    pub fn layout(&self, handle: vk::PipelineLayout) -> UsedLayout {
        match self.id(ObjectKind::Layout, handle) {
            0 if !handle.is_null() => self.destroyed_or_foreign_layout(handle),
            id => LayoutId(id).into(),
        }
    }

    #[cold]
    fn destroyed_or_foreign_layout(&self, handle: vk::PipelineLayout) -> UsedLayout {
        if let Some(entry) = self.objects.ids[ObjectKind::Layout as usize].entry(handle.as_raw()) {
            return UsedLayout { id: LayoutId(entry.value.load(Ordering::Relaxed)), is_destroyed: true };
        }
        let id = DEVICES.all().map(|device| device.id(ObjectKind::Layout, handle)).find(|&id| id != 0);
        LayoutId(id.unwrap_or(0)).into()
    }
}
