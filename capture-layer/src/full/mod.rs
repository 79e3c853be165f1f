//! Full capture: records all that frame replay needs. Its hooks stand in front of the light ones and call
//! them, so a light capture pays nothing for them.

mod allocation;
mod descriptors;
mod hooks;
mod images;
mod in_flight;
mod memory;
mod objects;
mod pipelines;
mod queues;
mod ranges;
mod recordings;
mod setup;
mod shadow;
mod unsupported;

pub use hooks::find;
pub use queues::take_batches;

use crate::device::Instance;
use crate::guard::say;
use crate::session::Session;
use ash::vk;
use objects::ObjectIds;
use pcreplay_calls::{Bytes, Encoder, Function, Functions, RECORD_BYTES, Record, Stored};
use pcreplay_formats::{self as formats, DeviceId, Event};
use std::collections::{HashMap, HashSet};
use std::ffi::CStr;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock};

/// What full capture knows of one device. Its locks come before the session's, and no two of them nest.
pub struct State {
    session: &'static Session,
    device: DeviceId,
    handle: vk::Device,
    /// The light hook for each command, or else the next layer's function.
    below: Functions,
    /// The next layer's functions, for calls of the layer's own.
    next: ash::DeviceFnV1_0,
    /// Bit `n` tells whether memory type `n` can be mapped.
    mappable_types: u32,
    ids: ObjectIds,
    tables: Mutex<Tables>,
    memories: Mutex<memory::Memories>,
    templates: RwLock<HashMap<vk::DescriptorUpdateTemplate, descriptors::Template>>,
    unsupported: unsupported::Below,
    named: Mutex<HashSet<String>>,
}

/// What a later call needs to know of an object.
#[derive(Default)]
struct Tables {
    /// Each with its size.
    unbound_buffers: HashMap<vk::Buffer, (u64, allocation::Access)>,
    images: HashMap<vk::Image, images::Image>,
    swapchains: HashMap<vk::SwapchainKHR, images::Swapchain>,
    subpasses: HashMap<vk::RenderPass, Vec<pipelines::Attachments>>,
    descriptor_pools: HashMap<vk::DescriptorPool, HashSet<vk::DescriptorSet>>,
    command_pools: HashMap<vk::CommandPool, recordings::Pool>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl State {
    /// # Safety
    /// `handle` has just been made from `physical` and `info`, and `find` gives the next layer's functions for it.
    pub unsafe fn new(
        session: &'static Session,
        facts: &formats::Device,
        handle: vk::Device,
        physical: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo<'_>,
        instance: &Instance,
        find: impl Fn(&CStr) -> Option<Function>,
    ) -> Self {
        let next = ash::DeviceFnV1_0::load(|name| find(name).map_or(std::ptr::null(), |next| next as _));
        // SAFETY: by this function's contract, and `retire` runs before the device is destroyed.
        let (setup, mappable_types, in_flight) = unsafe {
            (
                setup::describe(info, instance.api_version.min(facts.api_version)),
                setup::mappable_types(instance, physical),
                in_flight::InFlight::new(handle, next.clone()),
            )
        };
        let state = Self {
            session,
            device: facts.id,
            handle,
            below: Functions::load(|name| find(name).map(|next| crate::hooks::find(name).unwrap_or(next))),
            next,
            mappable_types,
            ids: ObjectIds::default(),
            tables: Mutex::default(),
            memories: Mutex::new(memory::Memories::new(in_flight)),
            templates: RwLock::default(),
            unsupported: unsupported::Below::default(),
            named: Mutex::default(),
        };
        state.record(&Record::CreateDevice(setup));
        state
    }

    /// Ends the device's part in the trace.
    pub fn retire(&self) {
        let pools = std::mem::take(&mut lock(&self.tables).command_pools);
        // SAFETY: nothing of a device is in use while it is destroyed.
        unsafe { recordings::free(self, pools.values().flat_map(|pool| &pool.buffers)) };
        lock(&self.memories).in_flight.destroy();
        self.record(&Record::DestroyDevice);
    }

    /// Runs `work` under the lock on mapped memory. An error stops the recording.
    fn memories(&self, work: impl FnOnce(&mut memory::Memories) -> io::Result<()>) {
        if let Err(error) = work(&mut lock(&self.memories)) {
            self.session.stop(format_args!("{error}"));
        }
    }

    fn record(&self, record: &Record<'_>) {
        self.session.with(|trace| trace.record(self.device, record));
    }

    /// Stores a command that goes to the device.
    ///
    /// # Safety
    /// As for [`Encoder::append`].
    unsafe fn store<A: Stored>(&self, arguments: A) {
        let mut bytes = Vec::new();
        // SAFETY: by this function's contract.
        if let Some(structure) = unsafe { Encoder::append(&mut bytes, &self.ids, arguments) } {
            self.left_out(structure);
        }
        if bytes.len() > RECORD_BYTES {
            let name = A::names()[0].to_string_lossy();
            return self.unreplayable(&format!("{name} with more than {RECORD_BYTES} bytes"));
        }
        self.record(&Record::Call(Bytes(&bytes)));
    }

    #[cold]
    fn left_out(&self, structure: vk::StructureType) {
        self.unreplayable(&format!("VK_STRUCTURE_TYPE_{structure:?}"));
    }

    /// Names, once, something that replay can't repeat.
    #[cold]
    fn unreplayable(&self, name: &str) {
        if self.session.is_active() && lock(&self.named).insert(name.to_owned()) {
            say(format_args!("frame replay can't repeat {name}; probe replay will still work"));
            self.session.event(&Event::Unreplayable { name: name.to_owned() });
            self.record(&Record::Unreplayable(name));
        }
    }
}
