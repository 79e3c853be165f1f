//! What only a full capture knows of a device.

use super::call_ids::CallIds;
use super::memory::{Access, Memories};
use crate::guard::{lock, say};
use crate::handle_map::HandleMap;
use crate::stack;
use crate::trace::Session;
use pcreplay_calls::{DescriptorSizes, Function, Record, vk};
use pcreplay_formats::{DeviceId, Event};
use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Mutex, MutexGuard, RwLock};

/// Its locks are taken before the session's, and never two at once.
pub struct Full {
    pub session: &'static Session,
    pub device: DeviceId,
    /// The device with the next layer's functions, for calls that the layer makes itself.
    pub next: ash::Device,
    /// The same for descriptor buffers, if their feature is on.
    pub descriptor_buffers: Option<ash::ext::descriptor_buffer::DeviceFn>,
    /// The bytes that the driver writes for each type of descriptor in a heap.
    pub heap_sizes: DescriptorSizes,
    /// Bit `n` tells whether memory type `n` can be mapped, whether it is coherent, and whether it is cached.
    pub mappable_types: u32,
    pub coherent_types: u32,
    pub cached_types: u32,
    /// The same for those that the program gets a shadow of.
    pub shadowed_types: u32,
    /// Whether it has been given one. The layer must then go on following the device after recording has stopped.
    pub has_shadows: AtomicBool,
    pub has_unreplayable: AtomicBool,
    /// Whether descriptor heaps or descriptor buffers are on.
    pub has_descriptor_memory: bool,
    /// How each module, pipeline and shader object stores to buffers, by id, if it does and there may be shadows.
    pub stores: Box<HandleMap<AtomicU8>>,
    pub ids: CallIds,
    pub templates: RwLock<HashMap<vk::DescriptorUpdateTemplate, Template>>,
    pub memories: Mutex<Memories>,
    pub tables: Mutex<Tables>,
}

/// What a later call needs to know of an object.
#[derive(Default)]
pub struct Tables {
    pub unbound_buffers: HashMap<vk::Buffer, Resource>,
    pub images: HashMap<vk::Image, Image>,
    pub swapchains: HashMap<vk::SwapchainKHR, Swapchain>,
    pub subpasses: HashMap<vk::RenderPass, Vec<Attachments>>,
    pub descriptor_pools: HashMap<vk::DescriptorPool, HashSet<vk::DescriptorSet>>,
    /// The next layer's function for each relay that has been handed out.
    pub relayed: HashMap<usize, Function>,
    /// What has been reported as unreplayable.
    reported: HashSet<String>,
}

/// A buffer or an image, as far as its memory is concerned.
#[derive(Default)]
pub struct Resource {
    pub size: u64,
    pub access: Access,
    pub is_image: bool,
}

#[derive(Clone, Copy)]
pub struct Image {
    pub format: vk::Format,
    pub tiling: vk::ImageTiling,
    pub usage: vk::ImageUsageFlags,
}

pub struct Swapchain {
    /// How replay creates a plain image in place of one of the swapchain's.
    pub info: vk::ImageCreateInfo<'static>,
    pub images: Vec<vk::Image>,
}

/// The kinds of attachment that a subpass draws to.
#[derive(Clone, Copy, Default)]
pub struct Attachments {
    pub colour: bool,
    pub depth: bool,
}

/// A descriptor update template.
pub struct Template {
    pub point: vk::PipelineBindPoint,
    pub entries: Vec<vk::DescriptorUpdateTemplateEntry>,
}

impl Full {
    pub fn tables(&self) -> MutexGuard<'_, Tables> {
        lock(&self.tables)
    }

    pub fn memories(&self) -> MutexGuard<'_, Memories> {
        let mut memories = lock(&self.memories);
        memories.is_blind = self.has_unreplayable.load(Ordering::Relaxed);
        memories
    }

    pub fn record(&self, record: &Record<'_>) {
        self.session.with(|trace| trace.record(self.device, record));
    }

    /// Reports a structure that had to be left out of a call.
    #[cold]
    pub fn left_out(&self, structure: vk::StructureType) {
        stack::own::run(|_| self.unreplayable(&vk::structure_name(structure)));
    }

    /// Reports, once, something that replay can't repeat.
    #[cold]
    pub fn unreplayable(&self, name: &str) {
        self.has_unreplayable.store(true, Ordering::Relaxed);
        if self.session.is_active() && self.tables().reported.insert(name.to_owned()) {
            say(format_args!("frame replay can't repeat {name}; probe replay will still work"));
            self.session.event(&Event::Unreplayable { name: name.to_owned() });
            self.record(&Record::Unreplayable(name));
        }
    }
}
