//! Makes a trace's calls on the device: fits each to it first, and afterwards remembers what it created.

use super::Player;
use super::device::Device;
use super::objects::{Buffer, Image, View};
use super::targets::Pass;
use super::{checks, descriptor_memory, host_copies};
use crate::Result;
use crate::error::require;
use ash::vk::{self, Handle};
use pcreplay_calls::commands::RegisterCustomBorderColorEXT;
use pcreplay_calls::{Arena, Call, Decoder, Id};
use std::ffi::c_void;

/// These ask for a pipeline from a cache or by derivation, and replay has neither.
const CACHE_FLAGS: vk::PipelineCreateFlags = vk::PipelineCreateFlags::from_raw(
    vk::PipelineCreateFlags::DERIVATIVE.as_raw()
        | vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED.as_raw()
        | vk::PipelineCreateFlags::EARLY_RETURN_ON_FAILURE.as_raw()
        | vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR.as_raw()
        | vk::PipelineCreateFlags::CAPTURE_INTERNAL_REPRESENTATIONS_KHR.as_raw(),
);

impl Player<'_> {
    pub fn call(&mut self, decoder: &mut Decoder, mut bytes: &[u8]) -> Result<()> {
        let (call, arena) = decoder.next_call(&mut bytes, &mut self.objects)?;
        require(!call.is_recorded(), "a command is outside any command buffer")?;
        require(
            arena.created().all(|object| self.objects.is_free(object.id)),
            "an id is used twice, or there are too many",
        )?;
        checks::creation(&call, arena, &self.objects)?;
        self.fit(&call, arena)?;
        self.align_descriptors(&call, arena)?;
        descriptor_memory::fit_mappings(&self.device, &call, arena);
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
            Call::TransitionImageLayoutEXT(it) => {
                host_copies::transition(device, arena.all(it.p_transitions))?
            }
            Call::CopyImageToImageEXT(it) => {
                host_copies::copy(device, arena.one(it.p_copy_image_to_image_info)?, arena)?;
            }
            // SAFETY: the call has been checked, and its decoder is still borrowed.
            _ => unsafe { device.run(&call, device.raw.handle()) }?,
        }
        for object in arena.created().filter(|object| object.handle != 0) {
            self.objects.add(object.kind, object.id, object.handle);
        }
        for &id in arena.destroyed() {
            self.objects.remove(id);
            self.memory.unbind(id);
        }
        self.remember(&call, arena)
    }

    pub fn create_module(&mut self, id: Id, spirv: &[u8]) -> Result<()> {
        require(id != 0 && self.objects.is_free(id), "an id is used twice, or there are too many")?;
        let code: Vec<u32> = spirv.as_chunks().0.iter().copied().map(u32::from_ne_bytes).collect();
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
                if self.device.plan.shifts_buffers {
                    info.usage |= vk::BufferUsageFlags::TRANSFER_SRC;
                    let next = info.p_next;
                    if let Some(wide) = arena.find_mut::<vk::BufferUsageFlags2CreateInfoKHR<'static>>(next) {
                        wide.usage |= vk::BufferUsageFlags2KHR::TRANSFER_SRC;
                    }
                }
            }
            Call::CreateImage(it) => {
                let info = arena.one_mut(it.p_create_info)?;
                (info.sharing_mode, info.queue_family_index_count) = (vk::SharingMode::EXCLUSIVE, 0);
                info.usage = adapter.image_usage(info.usage);
            }
            Call::CreateImageView(it) => self.device.fit_view(it.p_create_info, arena)?,
            Call::CreateFramebuffer(it) => {
                let imageless = arena.find::<vk::FramebufferAttachmentsCreateInfo<'static>>(
                    arena.one(it.p_create_info)?.p_next,
                );
                if let Some(images) = imageless.map(|it| it.p_attachment_image_infos) {
                    arena
                        .all_mut(images)
                        .iter_mut()
                        .for_each(|info| info.usage = adapter.image_usage(info.usage));
                }
            }
            Call::CreateSampler(it) => self.device.fit_sampler(arena.one_mut(it.p_create_info)?),
            Call::CreateGraphicsPipelines(it) => {
                let chains = arena
                    .all_mut(it.p_create_infos)
                    .iter_mut()
                    .map(|info| drop_cache_flags(&mut info.flags, info.p_next));
                drop_chained_cache_flags(chains.collect(), arena);
            }
            Call::CreateComputePipelines(it) => {
                let chains = arena
                    .all_mut(it.p_create_infos)
                    .iter_mut()
                    .map(|info| drop_cache_flags(&mut info.flags, info.p_next));
                drop_chained_cache_flags(chains.collect(), arena);
            }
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
            _ => self.objects.descriptors.fit(&self.device, call, arena)?,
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
                let info = arena.one(it.p_create_info)?;
                let vk::ImageCreateInfo { format, extent, samples, tiling, .. } = *info;
                let (levels, layers) = (info.mip_levels, info.array_layers);
                let is_linear = tiling == vk::ImageTiling::LINEAR;
                let may_alias = info.flags.contains(vk::ImageCreateFlags::ALIAS);
                let last_wipe = self.device.plan.last_wipes.get(&id).copied().unwrap_or(0);
                objects.images.insert(
                    Handle::from_raw(handle),
                    Image { format, extent, levels, layers, samples, is_linear, may_alias, last_wipe },
                );
            }
            Call::DestroyBuffer(it) => {
                self.drop_shifted(|source| source == it.buffer);
                self.descriptor_memory.remove_buffers(&self.device, &mut self.memory.allocator, |id| {
                    arena.destroyed().contains(&id)
                });
            }
            Call::DestroyImage(it) => self.targets.forget(it.image),
            Call::CreateImageView(it) => {
                let vk::ImageViewCreateInfo { image, format, subresource_range: range, .. } =
                    *arena.one(it.p_create_info)?;
                let view = View { image, format, level: range.base_mip_level, layer: range.base_array_layer };
                objects.views.insert(Handle::from_raw(handle), view);
            }
            Call::CreateFramebuffer(it) => {
                let info = arena.one(it.p_create_info)?;
                let views = arena.all(info.p_attachments).to_vec();
                objects.framebuffers.insert(Handle::from_raw(handle), views);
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
        info.max_anisotropy =
            info.max_anisotropy.min(self.replay.gpu.properties.limits.max_sampler_anisotropy);
    }
}

/// Returns the create info's chain, which may have the flags again.
fn drop_cache_flags(flags: &mut vk::PipelineCreateFlags, chain: *const c_void) -> *const c_void {
    *flags &= !CACHE_FLAGS;
    chain
}

fn drop_chained_cache_flags(chains: Vec<*const c_void>, arena: &mut Arena) {
    for chain in chains {
        if let Some(wide) = arena.find_mut::<vk::PipelineCreateFlags2CreateInfoKHR<'static>>(chain) {
            wide.flags &= !vk::PipelineCreateFlags2KHR::from_raw(CACHE_FLAGS.as_raw().into());
        }
    }
}

/// Any target may be looked at once its pass has ended.
pub fn keep(store: &mut vk::AttachmentStoreOp) {
    if *store == vk::AttachmentStoreOp::DONT_CARE {
        *store = vk::AttachmentStoreOp::STORE;
    }
}
