//! Makes a trace's calls on the device: fits each to it first, and afterwards remembers what it created.

use super::Player;
use super::device::Device;
use super::objects::{Buffer, Image, View};
use super::scratch::Scratch;
use super::targets::Pass;
use super::{bound_buffers, checks, descriptor_memory, heap_mappings, host_copies, specialization};
use crate::Result;
use crate::arguments::creates_pipelines;
use crate::error::require;
use ash::vk::{self, Handle};
use pcreplay_calls::commands::RegisterCustomBorderColorEXT;
use pcreplay_calls::{Arena, Call, Decoder, Id};

impl Player<'_> {
    pub fn call(&mut self, decoder: &mut Decoder, bytes: &[u8]) -> Result<()> {
        let (call, arena) = decoder.next_call(&mut { bytes }, &mut self.objects)?;
        require(!call.is_recorded(), "a command is outside any command buffer")?;
        require(
            arena.created().all(|object| self.objects.is_free(object.id)),
            "an id is used twice, or there are too many",
        )?;
        match (call, arena.created().next()) {
            _ if creates_pipelines(&call) => return self.add_pipelines(bytes),
            _ if self.pipelines.postpones(arena.destroyed(), bytes) => return Ok(()),
            (Call::DestroyPipeline(it), _) => return self.remove_pipeline(it.pipeline.as_raw()),
            (Call::CreateShaderModule(_), Some(module)) if self.leaves_module_out(module.id) => return Ok(()),
            _ => checks::creation(&call, arena, &self.objects)?,
        }
        self.changes.iter_mut().for_each(|changes| changes.add(&call, arena, &self.objects));
        if self.device.plan.undoes {
            bound_buffers::follow_update(&mut self.sets, &call, arena, &self.objects);
        }
        let mappings = self.device.plan.follows_mappings().then(|| heap_mappings::of_call(&call, arena));
        self.translate_addresses(&call, arena);
        self.fill_null_descriptors(&call, arena);
        self.fit(&call, arena)?;
        self.align_descriptors(&call, arena)?;
        descriptor_memory::fit_mappings(&self.device, &call, arena);
        specialization::fit(&self.device, &call, arena);
        let (device, descriptors) = (&self.device, &mut self.objects.descriptors);
        match &call {
            Call::DestroyPipelineLayout(_) | Call::DestroyDescriptorSetLayout(_) => {
                self.retire_layouts(arena.destroyed());
                return Ok(());
            }
            Call::WriteResourceDescriptorsEXT(_)
            | Call::WriteSamplerDescriptorsEXT(_)
            | Call::GetDescriptorEXT(_) => {
                return self.write_descriptors(&call, arena);
            }
            // Samplers name the colour by its recorded index.
            &Call::RegisterCustomBorderColorEXT(it) => {
                let again = Call::RegisterCustomBorderColorEXT(RegisterCustomBorderColorEXT {
                    request_index: vk::TRUE,
                    ..it
                });
                // SAFETY: its decoder is still borrowed, and the driver checks the index.
                unsafe { device.run(&again, device.raw.handle()) }?
            }
            Call::AllocateDescriptorSets(it) => descriptors.allocate(device, it, arena)?,
            Call::TransitionImageLayout(it) => host_copies::transition(device, arena.all(it.p_transitions))?,
            Call::CopyImageToImage(it) => {
                host_copies::copy(device, arena.one(it.p_copy_image_to_image_info)?, arena)?;
            }
            // SAFETY: the call has been checked, and its decoder is still borrowed.
            _ => unsafe { device.run(&call, device.raw.handle()) }?,
        }
        for object in arena.created().filter(|object| object.handle != 0) {
            self.objects.add(object.kind, object.id, object.handle);
        }
        for (shader, own) in arena.created().zip(mappings.into_iter().flatten()) {
            self.mappings.insert((shader.kind, shader.handle), vec![own]);
        }
        for &id in arena.destroyed() {
            self.objects.remove(id);
            self.memory.unbind(id);
        }
        self.remember(&call, arena)
    }

    /// A module that no draw needs stands as a null handle.
    fn leaves_module_out(&mut self, id: Id) -> bool {
        let is_idle = !self.device.plan.first_batches.contains_key(&id);
        is_idle.then(|| self.objects.add(vk::ObjectType::SHADER_MODULE, id, 0)).is_some()
    }

    pub fn create_module(&mut self, id: Id, spirv: &[u8]) -> Result<()> {
        require(id != 0 && self.objects.is_free(id), "an id is used twice, or there are too many")?;
        if self.leaves_module_out(id) {
            return Ok(());
        }
        let unchanged = || spirv.as_chunks().0.iter().copied().map(u32::from_ne_bytes).collect();
        let code: Vec<u32> = self.translating(spirv).unwrap_or_else(unchanged);
        // SAFETY: the survey has found the code to be SPIR-V.
        let module = unsafe {
            self.device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)
        }?;
        self.objects.add(vk::ObjectType::SHADER_MODULE, id, module.as_raw());
        Ok(())
    }

    fn fit(&mut self, call: &Call, arena: &mut Arena) -> Result<()> {
        let adapter = &self.device.plan.adapter;
        match call {
            Call::CreateBuffer(it) => {
                let info = arena.one_mut(it.p_create_info)?;
                (info.sharing_mode, info.queue_family_index_count) = (vk::SharingMode::EXCLUSIVE, 0);
                info.flags &= !vk::BufferCreateFlags::DEVICE_ADDRESS_CAPTURE_REPLAY;
                if self.device.plan.shifts_buffers || adapter.copies_all {
                    info.usage |= Scratch::COPIES;
                    let next = info.p_next;
                    if let Some(wide) = arena.find_mut::<vk::BufferUsageFlags2CreateInfoKHR<'static>>(next) {
                        wide.usage |= vk::BufferUsageFlags2KHR::from_raw(Scratch::COPIES.as_raw().into());
                    }
                }
            }
            Call::CreateImage(it) => {
                let info = arena.one_mut(it.p_create_info)?;
                (info.sharing_mode, info.queue_family_index_count) = (vk::SharingMode::EXCLUSIVE, 0);
                (info.usage, info.flags) = (adapter.image_usage(info.usage), adapter.image_flags(info.flags));
            }
            Call::CreateImageView(it) => self.device.fit_view(it.p_create_info, arena)?,
            Call::CreateFramebuffer(it) => {
                let imageless = arena.find::<vk::FramebufferAttachmentsCreateInfo<'static>>(
                    arena.one(it.p_create_info)?.p_next,
                );
                if let Some(images) = imageless.map(|it| it.p_attachment_image_infos) {
                    arena.all_mut(images).iter_mut().for_each(|info| {
                        (info.usage, info.flags) =
                            (adapter.image_usage(info.usage), adapter.image_flags(info.flags))
                    });
                }
            }
            Call::CreateSampler(it) => self.device.fit_sampler(arena.one_mut(it.p_create_info)?),
            Call::CreateRenderPass(it) => {
                arena
                    .all_mut(arena.one(it.p_create_info)?.p_attachments)
                    .iter_mut()
                    .for_each(|it| keep(&mut it.store_op));
            }
            Call::CreateRenderPass2(it) => {
                arena
                    .all_mut(arena.one(it.p_create_info)?.p_attachments)
                    .iter_mut()
                    .for_each(|it| keep(&mut it.store_op));
            }
            _ => {
                if let Call::FreeDescriptorSets(it) = call {
                    arena.all(it.p_descriptor_sets).iter().for_each(|set| drop(self.sets.remove(set)));
                }
                self.objects.descriptors.fit(&self.device, call, arena)?
            }
        }
        Ok(())
    }

    /// Keeps what later calls need to know of the object that a call has created.
    fn remember(&mut self, call: &Call, arena: &Arena) -> Result<()> {
        let (id, handle) = arena.created().next().map_or((0, 0), |object| (object.id, object.handle));
        let objects = &mut self.objects;
        match call {
            Call::CreateBuffer(it) => {
                let info = arena.one(it.p_create_info)?;
                let wide = arena.find::<vk::BufferUsageFlags2CreateInfoKHR<'static>>(info.p_next);
                let usage = wide
                    .map_or(info.usage, |wide| vk::BufferUsageFlags::from_raw(wide.usage.as_raw() as u32));
                objects.buffers.insert(Handle::from_raw(handle), Buffer { id, size: info.size, usage });
            }
            Call::CreateImage(it) => {
                let last_wipe = self.device.plan.last_wipes.get(&id).copied().unwrap_or(0);
                objects.images.insert(
                    Handle::from_raw(handle),
                    Image::new(id, arena.one(it.p_create_info)?, arena, last_wipe),
                );
            }
            Call::DestroyBuffer(it) => {
                self.drop_shifted(|source| source == it.buffer);
                self.descriptor_memory.remove_buffers(&self.device, &mut self.memory.allocator, |id| {
                    arena.destroyed().contains(&id)
                });
            }
            Call::DestroyImage(it) => {
                self.targets.forget(it.image);
                self.changes.iter_mut().for_each(|changes| changes.forget(it.image));
            }
            Call::CreateImageView(it) => {
                let vk::ImageViewCreateInfo { image, format, subresource_range: range, .. } =
                    *arena.one(it.p_create_info)?;
                let view = View {
                    image,
                    format,
                    level: range.base_mip_level,
                    layer: range.base_array_layer,
                    layers: range.layer_count,
                };
                objects.views.insert(Handle::from_raw(handle), view);
            }
            Call::CreateFramebuffer(it) => {
                let info = arena.one(it.p_create_info)?;
                let views = arena.all(info.p_attachments).to_vec();
                objects.framebuffers.insert(Handle::from_raw(handle), (views, info.layers));
            }
            Call::CreateRenderPass(it) => {
                objects
                    .passes
                    .insert(Handle::from_raw(handle), Pass::new(arena.one(it.p_create_info)?, arena)?);
            }
            Call::CreateRenderPass2(it) => {
                objects
                    .passes
                    .insert(Handle::from_raw(handle), Pass::new2(arena.one(it.p_create_info)?, arena)?);
            }
            _ => {
                self.descriptor_memory.remember(&self.device, call, arena, handle)?;
                for id in objects.descriptors.remember(&self.device, call, arena, handle)? {
                    objects.get(id).iter().for_each(|set| drop(self.sets.remove(set)));
                    objects.remove(id);
                }
            }
        }
        Ok(())
    }
}

impl Device<'_> {
    pub fn fit_view(&self, view: *const vk::ImageViewCreateInfo<'static>, arena: &mut Arena) -> Result<()> {
        if let Some(info) = arena.find_mut::<vk::ImageViewUsageCreateInfo<'static>>(arena.one(view)?.p_next) {
            info.usage = self.plan.adapter.image_usage(info.usage);
        }
        Ok(())
    }

    pub fn fit_sampler(&self, info: &mut vk::SamplerCreateInfo<'static>) {
        if !self.plan.has("nonSeamlessCubeMap") {
            info.flags &= !vk::SamplerCreateFlags::NON_SEAMLESS_CUBE_MAP_EXT;
        }
        info.max_anisotropy =
            info.max_anisotropy.min(self.replay.gpu.properties.limits.max_sampler_anisotropy);
    }
}

/// Any target may be looked at once its pass has ended.
pub fn keep(store: &mut vk::AttachmentStoreOp) {
    if *store == vk::AttachmentStoreOp::DONT_CARE {
        *store = vk::AttachmentStoreOp::STORE;
    }
}
