//! Makes a trace's calls on the device: fits each to it first, and notes afterwards what it made.

use super::Player;
use super::objects::{Image, View};
use super::targets::Pass;
use super::{checks, host_copies};
use crate::Result;
use crate::error::require;
use crate::raw::{self, Arena};
use ash::vk;
use pcreplay_calls::commands::Call;
use pcreplay_calls::{Decoder, Id};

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
        let (call, arena, decoder) = raw::decode(decoder, &mut bytes, &mut self.objects)?;
        require(!call.is_recorded(), "a command is outside any command buffer")?;
        require(
            decoder.made().all(|made| self.objects.is_free(made.1)),
            "an id is used twice, or there are too many",
        )?;
        checks::creation(&call, arena, &self.objects)?;
        self.fit(&call, arena)?;
        self.align_descriptors(&call, arena)?;
        let (device, descriptors) = (&self.device, &mut self.objects.descriptors);
        match &call {
            // Recordings are made when they are submitted, and a program may destroy their layouts before that.
            Call::DestroyPipelineLayout(_) | Call::DestroyDescriptorSetLayout(_) => return Ok(()),
            Call::AllocateDescriptorSets(it) => {
                descriptors.allocate(device, it, arena, decoder.made().map(|made| made.1))?
            }
            Call::TransitionImageLayoutEXT(it) => {
                host_copies::transition(device, arena.all(it.p_transitions, it.transition_count))?
            }
            Call::CopyImageToImageEXT(it) => {
                host_copies::copy(device, arena.one(it.p_copy_image_to_image_info)?, arena)?;
            }
            // SAFETY: the call has been checked, and its decoder is still borrowed.
            _ => unsafe { device.run(&call, device.raw.handle()) }?,
        }
        for (kind, id, handle) in decoder.made().filter(|made| made.2 != 0) {
            self.objects.add(kind, id, handle);
        }
        for &id in decoder.destroyed() {
            self.objects.remove(id);
            self.memory.unbind(id);
        }
        self.note(&call, arena, decoder.made().next().map_or(0, |made| made.1))
    }

    fn fit(&mut self, call: &Call, arena: Arena<'_>) -> Result<()> {
        let adapter = &self.device.plan.adapter;
        match call {
            Call::CreateBuffer(it) => {
                let info = arena.one(it.p_create_info)?;
                (info.sharing_mode, info.queue_family_index_count) = (vk::SharingMode::EXCLUSIVE, 0);
                info.flags &= !vk::BufferCreateFlags::DEVICE_ADDRESS_CAPTURE_REPLAY;
                if self.device.plan.shifts_buffers {
                    info.usage |= vk::BufferUsageFlags::TRANSFER_SRC;
                    if let Some(wide) = arena.find::<vk::BufferUsageFlags2CreateInfoKHR<'_>>(info.p_next) {
                        wide.usage |= vk::BufferUsageFlags2KHR::TRANSFER_SRC;
                    }
                }
            }
            Call::CreateImage(it) => {
                let info = arena.one(it.p_create_info)?;
                (info.sharing_mode, info.queue_family_index_count) = (vk::SharingMode::EXCLUSIVE, 0);
                info.usage = adapter.image_usage(info.usage);
            }
            Call::CreateImageView(it) => {
                if let Some(info) =
                    arena.find::<vk::ImageViewUsageCreateInfo<'_>>(arena.one(it.p_create_info)?.p_next)
                {
                    info.usage = adapter.image_usage(info.usage);
                }
            }
            Call::CreateFramebuffer(it) => {
                let imageless = arena
                    .find::<vk::FramebufferAttachmentsCreateInfo<'_>>(arena.one(it.p_create_info)?.p_next);
                let images = imageless
                    .map(|it| arena.all(it.p_attachment_image_infos, it.attachment_image_info_count));
                images.into_iter().flatten().for_each(|info| info.usage = adapter.image_usage(info.usage));
            }
            Call::CreateSampler(it) => {
                let info = arena.one(it.p_create_info)?;
                info.max_anisotropy =
                    info.max_anisotropy.min(self.device.replay.gpu.properties.limits.max_sampler_anisotropy);
            }
            Call::CreateGraphicsPipelines(it) => {
                arena
                    .all(it.p_create_infos, it.create_info_count)
                    .iter_mut()
                    .for_each(|info| fit_flags(arena, &mut info.flags, info.p_next));
            }
            Call::CreateComputePipelines(it) => {
                arena
                    .all(it.p_create_infos, it.create_info_count)
                    .iter_mut()
                    .for_each(|info| fit_flags(arena, &mut info.flags, info.p_next));
            }
            Call::CreateRenderPass(it) => {
                let info = arena.one(it.p_create_info)?;
                arena
                    .all(info.p_attachments, info.attachment_count)
                    .iter_mut()
                    .for_each(|it| keep(&mut it.store_op));
            }
            Call::CreateRenderPass2(it) => {
                let info = arena.one(it.p_create_info)?;
                arena
                    .all(info.p_attachments, info.attachment_count)
                    .iter_mut()
                    .for_each(|it| keep(&mut it.store_op));
            }
            _ => self.objects.descriptors.fit(&self.device, call, arena)?,
        }
        Ok(())
    }

    /// `made` is the first object that the call made.
    fn note(&mut self, call: &Call, arena: Arena<'_>, made: Id) -> Result<()> {
        let objects = &mut self.objects;
        match call {
            Call::CreateBuffer(it) => {
                let info = arena.one(it.p_create_info)?;
                let wide = arena.find::<vk::BufferUsageFlags2CreateInfoKHR<'_>>(info.p_next);
                let usage = wide
                    .map_or(info.usage, |wide| vk::BufferUsageFlags::from_raw(wide.usage.as_raw() as u32));
                objects.buffers.insert(*arena.one(it.p_buffer)?, (info.size, usage));
            }
            Call::CreateImage(it) => {
                let vk::ImageCreateInfo {
                    format,
                    extent,
                    mip_levels: levels,
                    array_layers: layers,
                    samples,
                    tiling,
                    ..
                } = *arena.one(it.p_create_info)?;
                let is_linear = tiling == vk::ImageTiling::LINEAR;
                let last_wipe = self.device.plan.last_wipes.get(&made).copied().unwrap_or(0);
                objects.images.insert(
                    *arena.one(it.p_image)?,
                    Image { format, extent, levels, layers, samples, is_linear, last_wipe },
                );
            }
            Call::DestroyBuffer(it) => self.drop_shifted(|source| source == it.buffer),
            Call::DestroyImage(it) => self.targets.forget(it.image),
            Call::CreateImageView(it) => {
                let vk::ImageViewCreateInfo { image, format, subresource_range: range, .. } =
                    *arena.one(it.p_create_info)?;
                let view = View { image, format, level: range.base_mip_level, layer: range.base_array_layer };
                objects.views.insert(*arena.one(it.p_view)?, view);
            }
            Call::CreateFramebuffer(it) => {
                let info = arena.one(it.p_create_info)?;
                let views = arena.all(info.p_attachments, info.attachment_count).to_vec();
                objects.framebuffers.insert(*arena.one(it.p_framebuffer)?, views);
            }
            Call::CreateRenderPass(it) => {
                objects
                    .passes
                    .insert(*arena.one(it.p_render_pass)?, Pass::new(arena.one(it.p_create_info)?, arena)?);
            }
            Call::CreateRenderPass2(it) => {
                objects
                    .passes
                    .insert(*arena.one(it.p_render_pass)?, Pass::new2(arena.one(it.p_create_info)?, arena)?);
            }
            _ => {
                for id in objects.descriptors.note(&self.device, call, arena)? {
                    objects.remove(id);
                }
            }
        }
        Ok(())
    }
}

fn fit_flags(arena: Arena<'_>, flags: &mut vk::PipelineCreateFlags, next: *const std::ffi::c_void) {
    *flags &= !CACHE_FLAGS;
    if let Some(wide) = arena.find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(next) {
        wide.flags &= !vk::PipelineCreateFlags2KHR::from_raw(CACHE_FLAGS.as_raw().into());
    }
}

/// Any target may be looked at once its pass has ended.
pub fn keep(store: &mut vk::AttachmentStoreOp) {
    if *store == vk::AttachmentStoreOp::DONT_CARE {
        *store = vk::AttachmentStoreOp::STORE;
    }
}
