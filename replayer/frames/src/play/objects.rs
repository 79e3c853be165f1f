//! A device's live objects: the handle for each id, and what replay has to know of some.

use super::descriptors::Descriptors;
pub use super::image::Image;
use super::targets::Pass;
use crate::error::require;
use crate::plan::adapt::Adapter;
use crate::{Error, Result};
use ash::vk::{self, Handle, ObjectType as Kind};
use foldhash::HashMap;
use pcreplay_calls::{Arena, Host, Id, ValueKind};
use pcreplay_formats::{LayoutId, limits};

#[derive(Clone, Copy)]
pub struct Object {
    pub kind: Kind,
    pub handle: u64,
    /// How many objects had been created once it was.
    age: u64,
    /// A buffer or image may not be used before it has memory.
    is_usable: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Buffer {
    pub id: Id,
    pub size: u64,
    pub usage: vk::BufferUsageFlags,
}

/// The first level, and the layers, that an image view shows.
#[derive(Clone, Copy)]
pub struct View {
    pub image: vk::Image,
    pub format: vk::Format,
    pub level: u32,
    pub layer: u32,
    pub layers: u32,
}

pub struct Objects<'a> {
    adapter: &'a Adapter,
    all: HashMap<Id, Object>,
    /// A clock that counts each creation.
    pub created: u64,
    pub buffers: HashMap<vk::Buffer, Buffer>,
    pub images: HashMap<vk::Image, Image>,
    pub views: HashMap<vk::ImageView, View>,
    /// Each with its number of layers.
    pub framebuffers: HashMap<vk::Framebuffer, (Vec<vk::ImageView>, u32)>,
    pub passes: HashMap<vk::RenderPass, Pass>,
    pub light_layouts: HashMap<LayoutId, vk::PipelineLayout>,
    pub descriptors: Descriptors,
}

impl Host for Objects<'_> {
    fn handle(&mut self, kind: Kind, id: Id, to_destroy: bool) -> Option<u64> {
        // A secondary is recorded anew for each execution, so it goes by its id.
        if kind == Kind::COMMAND_BUFFER {
            return Some(id);
        }
        self.all.get(&id).filter(|it| it.kind == kind && (it.is_usable || to_destroy)).map(|it| it.handle)
    }

    fn adapt(&mut self, kind: ValueKind, value: u64) -> u64 {
        self.adapter.adapt(kind, value)
    }
}

impl<'a> Objects<'a> {
    pub fn new(adapter: &'a Adapter) -> Self {
        let (all, buffers, images, views, framebuffers, passes, light_layouts, descriptors) =
            Default::default();
        Self {
            adapter,
            all,
            created: 0,
            buffers,
            images,
            views,
            framebuffers,
            passes,
            light_layouts,
            descriptors,
        }
    }

    pub fn is_free(&self, id: Id) -> bool {
        !self.all.contains_key(&id) && self.all.len() < limits::OBJECTS
    }

    pub fn add(&mut self, kind: Kind, id: Id, handle: u64) {
        self.created += 1;
        self.all.insert(
            id,
            Object {
                kind,
                handle,
                age: self.created,
                is_usable: !matches!(kind, Kind::BUFFER | Kind::IMAGE),
            },
        );
    }

    /// It is 0 if there is no such object.
    pub fn age_of(&self, id: Id) -> u64 {
        self.all.get(&id).map_or(0, |object| object.age)
    }

    pub fn get<H: Handle>(&self, id: Id) -> Result<H> {
        (self.all.get(&id).filter(|it| it.kind == H::TYPE && it.is_usable))
            .map(|it| H::from_raw(it.handle))
            .ok_or(Error::Damaged("a record names an object that doesn't exist"))
    }

    /// A buffer or image that is about to get its memory.
    pub fn bind(&mut self, id: Id) -> Result<Object> {
        let object = self.all.get_mut(&id).ok_or(Error::Damaged("memory is bound to nothing"))?;
        require(!std::mem::replace(&mut object.is_usable, true), "memory is bound twice")?;
        Ok(*object)
    }

    pub fn has_memory(&self, id: Id) -> bool {
        self.all.get(&id).is_some_and(|object| object.is_usable)
    }

    /// The render pass that begins, and its attachments.
    pub fn attachments_of<'b>(
        &'b self,
        info: &vk::RenderPassBeginInfo<'static>,
        arena: &'b Arena,
    ) -> Option<(&'b Pass, &'b [vk::ImageView])> {
        let views = match arena.find::<vk::RenderPassAttachmentBeginInfo<'static>>(info.p_next) {
            Some(imageless) if imageless.attachment_count > 0 => arena.all(imageless.p_attachments),
            _ => &self.framebuffers.get(&info.framebuffer)?.0,
        };
        Some((self.passes.get(&info.render_pass)?, views))
    }

    pub fn image(&self, image: vk::Image) -> Result<&Image> {
        self.images.get(&image).ok_or(Error::Damaged("an image is used after its end"))
    }

    /// Forgets an object that has been destroyed.
    pub fn remove(&mut self, id: Id) {
        let Some(Object { kind, handle, .. }) = self.all.remove(&id) else { return };
        match kind {
            Kind::BUFFER => drop(self.buffers.remove(&Handle::from_raw(handle))),
            Kind::IMAGE => drop(self.images.remove(&Handle::from_raw(handle))),
            Kind::IMAGE_VIEW => drop(self.views.remove(&Handle::from_raw(handle))),
            Kind::FRAMEBUFFER => drop(self.framebuffers.remove(&Handle::from_raw(handle))),
            Kind::RENDER_PASS => drop(self.passes.remove(&Handle::from_raw(handle))),
            _ => {}
        }
    }

    /// Destroys what is left, the newest first.
    pub fn destroy_all(&mut self, instance: &ash::Instance, device: &ash::Device) {
        self.descriptors.destroy_all(device);
        let mut left: Vec<_> = self.all.drain().collect();
        left.sort_unstable_by_key(|object| std::cmp::Reverse(object.0));
        for (_, Object { kind, handle, .. }) in left {
            // SAFETY: the handle is alive and of that kind, and nothing is in flight.
            unsafe {
                match kind {
                    Kind::BUFFER => device.destroy_buffer(Handle::from_raw(handle), None),
                    Kind::BUFFER_VIEW => device.destroy_buffer_view(Handle::from_raw(handle), None),
                    Kind::IMAGE => device.destroy_image(Handle::from_raw(handle), None),
                    Kind::IMAGE_VIEW => device.destroy_image_view(Handle::from_raw(handle), None),
                    Kind::SAMPLER => device.destroy_sampler(Handle::from_raw(handle), None),
                    Kind::SHADER_MODULE => device.destroy_shader_module(Handle::from_raw(handle), None),
                    Kind::PIPELINE_LAYOUT => device.destroy_pipeline_layout(Handle::from_raw(handle), None),
                    Kind::DESCRIPTOR_SET_LAYOUT => {
                        device.destroy_descriptor_set_layout(Handle::from_raw(handle), None)
                    }
                    Kind::DESCRIPTOR_POOL => device.destroy_descriptor_pool(Handle::from_raw(handle), None),
                    Kind::RENDER_PASS => device.destroy_render_pass(Handle::from_raw(handle), None),
                    Kind::FRAMEBUFFER => device.destroy_framebuffer(Handle::from_raw(handle), None),
                    Kind::QUERY_POOL => device.destroy_query_pool(Handle::from_raw(handle), None),
                    Kind::SAMPLER_YCBCR_CONVERSION => {
                        device.destroy_sampler_ycbcr_conversion(Handle::from_raw(handle), None)
                    }
                    Kind::SHADER_EXT => {
                        ash::ext::shader_object::Device::new(instance, device)
                            .destroy_shader(Handle::from_raw(handle), None);
                    }
                    _ => {}
                }
            }
        }
    }
}
