//! Where probes put the words that they received: pages of pixels, and pages of storage.

use crate::Result;
use crate::device::{Buffer, Device};
use crate::logical_device::LayoutChange;
use ash::vk;

/// A pixel page's width and height. Each pixel holds four words.
pub const SIDE: u32 = 256;
pub const PIXELS: u32 = SIDE * SIDE;
pub const STORAGE_BYTES: u32 = 1 << 20;
/// The most that one draw stores: six stages of a whole bank each.
pub const SLOT_BYTES: u32 = 6 * pcreplay_formats::limits::BANK_BYTES;
/// What a page holds before any probe writes, so that an earlier batch's word is never taken for a new one.
pub const UNWRITTEN: u32 = 0xdead_beef;
const FORMAT: vk::Format = vk::Format::R32G32B32A32_UINT;

/// What all pages and pipelines are made to fit.
#[derive(Clone, Copy)]
pub struct Targets {
    pub pass: vk::RenderPass,
    pub set_layout: vk::DescriptorSetLayout,
    pool: vk::CommandPool,
}

pub struct PixelPage {
    pub framebuffer: vk::Framebuffer,
    /// To submit before the page's first use in a batch.
    pub clear: vk::CommandBuffer,
    pub readback: Buffer,
    image: vk::Image,
}

pub struct StoragePage {
    pub set: vk::DescriptorSet,
    pub buffer: Buffer,
}

impl Targets {
    pub fn new(device: &Device<'_>) -> Result<Self> {
        let attachments = [vk::AttachmentDescription::default()
            .format(FORMAT)
            .samples(vk::SampleCountFlags::TYPE_1)
            .load_op(vk::AttachmentLoadOp::LOAD)
            .store_op(vk::AttachmentStoreOp::STORE)
            .initial_layout(vk::ImageLayout::GENERAL)
            .final_layout(vk::ImageLayout::GENERAL)];
        let colours = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::GENERAL }];
        let subpasses = [vk::SubpassDescription::default().color_attachments(&colours)];
        // Each pass loads what the last one stored.
        let dependencies = [vk::SubpassDependency::default()
            .src_subpass(vk::SUBPASS_EXTERNAL)
            .src_stage_mask(vk::PipelineStageFlags::COLOR_ATTACHMENT_OUTPUT)
            .dst_stage_mask(vk::PipelineStageFlags::COLOR_ATTACHMENT_OUTPUT)
            .src_access_mask(vk::AccessFlags::COLOR_ATTACHMENT_WRITE)
            .dst_access_mask(
                vk::AccessFlags::COLOR_ATTACHMENT_READ | vk::AccessFlags::COLOR_ATTACHMENT_WRITE,
            )];
        let pass = vk::RenderPassCreateInfo::default()
            .attachments(&attachments)
            .subpasses(&subpasses)
            .dependencies(&dependencies);
        let bindings = [vk::DescriptorSetLayoutBinding::default()
            .descriptor_type(vk::DescriptorType::STORAGE_BUFFER_DYNAMIC)
            .descriptor_count(1)
            .stage_flags(vk::ShaderStageFlags::ALL)];
        let set_layout = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        // SAFETY: both use only what Vulkan 1.0 requires.
        let (pass, set_layout) = unsafe {
            (
                device.raw.create_render_pass(&pass, None)?,
                device.raw.create_descriptor_set_layout(&set_layout, None)?,
            )
        };
        device.own(pass, ash::Device::destroy_render_pass);
        device.own(set_layout, ash::Device::destroy_descriptor_set_layout);
        Ok(Self { pass, set_layout, pool: device.command_pool()? })
    }
}

const COLOUR: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: 1,
};

impl PixelPage {
    pub fn new(device: &Device<'_>, targets: Targets) -> Result<Self> {
        let (raw, usage) =
            (&device.raw, vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST);
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(vk::Extent3D { width: SIDE, height: SIDE, depth: 1 })
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(usage | vk::ImageUsageFlags::COLOR_ATTACHMENT);
        // SAFETY: Vulkan 1.0 requires this use of the format, and each object is made from the one before it.
        let (image, framebuffer) = unsafe {
            let image = device.own(raw.create_image(&info, None)?, ash::Device::destroy_image);
            let choices = [vk::MemoryPropertyFlags::DEVICE_LOCAL, vk::MemoryPropertyFlags::empty()];
            let memory = device.allocate(raw.get_image_memory_requirements(image), &choices, false)?;
            raw.bind_image_memory(image, memory, 0)?;
            let view = vk::ImageViewCreateInfo::default().image(image).view_type(vk::ImageViewType::TYPE_2D);
            let views = [device.own(
                raw.create_image_view(&view.format(FORMAT).subresource_range(COLOUR), None)?,
                ash::Device::destroy_image_view,
            )];
            let info = vk::FramebufferCreateInfo::default().render_pass(targets.pass).attachments(&views);
            let info = info.width(SIDE).height(SIDE);
            (
                image,
                device.own(raw.create_framebuffer(&info.layers(1), None)?, ash::Device::destroy_framebuffer),
            )
        };
        let clear = device.allocate_command_buffer(targets.pool, vk::CommandBufferLevel::PRIMARY)?;
        let (old, new) = (vk::ImageLayout::UNDEFINED, vk::ImageLayout::GENERAL);
        let to_general = LayoutChange { image, range: COLOUR, old, new };
        // SAFETY: the command buffer is new.
        unsafe {
            raw.begin_command_buffer(clear, &vk::CommandBufferBeginInfo::default())?;
            device.barrier(clear, &[to_general]);
            let unwritten = vk::ClearColorValue { uint32: [UNWRITTEN; 4] };
            raw.cmd_clear_color_image(clear, image, new, &unwritten, &[COLOUR]);
            device.barrier(clear, &[]);
            raw.end_command_buffer(clear)?;
        }
        let readback = device.buffer(u64::from(PIXELS) * 16, vk::BufferUsageFlags::TRANSFER_DST)?;
        Ok(Self { framebuffer, clear, readback, image })
    }

    /// Copies the rows that hold the first `pixels`.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass.
    pub unsafe fn read_back(&self, device: &Device<'_>, commands: vk::CommandBuffer, pixels: u32) {
        let region = vk::BufferImageCopy::default()
            .image_subresource(
                vk::ImageSubresourceLayers::default().aspect_mask(vk::ImageAspectFlags::COLOR).layer_count(1),
            )
            .image_extent(vk::Extent3D { width: SIDE, height: pixels.div_ceil(SIDE).max(1), depth: 1 });
        // SAFETY: the command buffer is outside a render pass, and the buffer is as large as the image.
        unsafe {
            let layout = vk::ImageLayout::GENERAL;
            device.raw.cmd_copy_image_to_buffer(commands, self.image, layout, self.readback.handle, &[region])
        };
    }
}

impl StoragePage {
    pub fn new(device: &Device<'_>, targets: Targets) -> Result<Self> {
        let buffer = device.buffer(
            (STORAGE_BYTES + SLOT_BYTES).into(),
            vk::BufferUsageFlags::STORAGE_BUFFER | vk::BufferUsageFlags::TRANSFER_DST,
        )?;
        let ty = vk::DescriptorType::STORAGE_BUFFER_DYNAMIC;
        let (sizes, layouts) = ([vk::DescriptorPoolSize { ty, descriptor_count: 1 }], [targets.set_layout]);
        let slot = [vk::DescriptorBufferInfo { buffer: buffer.handle, offset: 0, range: SLOT_BYTES.into() }];
        // SAFETY: the pool has room for the one set, whose one binding takes the buffer.
        unsafe {
            let pool = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
            let pool = device.raw.create_descriptor_pool(&pool, None)?;
            let info = vk::DescriptorSetAllocateInfo::default()
                .descriptor_pool(device.own(pool, ash::Device::destroy_descriptor_pool));
            let set = device.raw.allocate_descriptor_sets(&info.set_layouts(&layouts))?[0];
            let write = vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(ty).buffer_info(&slot);
            device.raw.update_descriptor_sets(&[write], &[]);
            Ok(Self { set, buffer })
        }
    }

    /// # Safety
    /// The device isn't using the page.
    pub unsafe fn clear(&self) {
        // SAFETY: the device is not using the page, and the mapping lasts as long as the device.
        unsafe { &mut *self.buffer.words }.fill(UNWRITTEN);
    }
}
