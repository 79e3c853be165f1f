//! The Vulkan behind the demo: a device, one colour target, and one command buffer.

use crate::{HEIGHT, WIDTH};
use ash::prelude::VkResult;
use ash::{ext, vk};
use std::cell::RefCell;
use std::ffi::CStr;

const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
const EXTENT: vk::Extent2D = vk::Extent2D { width: WIDTH, height: HEIGHT };
const BYTES: usize = (WIDTH * HEIGHT * 4) as usize;

#[derive(Clone, Copy)]
pub struct Pipeline {
    layout: vk::PipelineLayout,
    handle: vk::Pipeline,
}

/// Handles are null until they are made, which destroying allows.
#[derive(Default)]
struct Objects {
    image: vk::Image,
    view: vk::ImageView,
    buffer: vk::Buffer,
    memory: [vk::DeviceMemory; 2],
    pass: vk::RenderPass,
    framebuffer: vk::Framebuffer,
    pool: vk::CommandPool,
    commands: vk::CommandBuffer,
}

pub struct Renderer {
    device: ash::Device,
    debug: Option<ext::debug_utils::Device>,
    queue: vk::Queue,
    objects: Objects,
    pipelines: RefCell<Vec<Pipeline>>,
}

impl Renderer {
    /// # Safety
    /// `gpu` belongs to `instance`.
    pub unsafe fn new(instance: &ash::Instance, gpu: vk::PhysicalDevice) -> VkResult<Self> {
        // SAFETY: `gpu` belongs to `instance`.
        let (families, memory) = unsafe {
            (
                instance.get_physical_device_queue_family_properties(gpu),
                instance.get_physical_device_memory_properties(gpu),
            )
        };
        let family = families.iter().position(|family| family.queue_flags.contains(vk::QueueFlags::GRAPHICS));
        let family = family.ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)? as u32;
        let queues =
            [vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(&[1.0])];
        // SAFETY: it asks for one queue that the device has, and nothing else.
        let (device, queue, has_debug) = unsafe {
            let info = &vk::DeviceCreateInfo::default().queue_create_infos(&queues);
            let device = instance.create_device(gpu, info, None)?;
            let has_debug = instance
                .get_device_proc_addr(device.handle(), c"vkSetDebugUtilsObjectNameEXT".as_ptr())
                .is_some();
            let queue = device.get_device_queue(family, 0);
            (device, queue, has_debug)
        };
        let debug = has_debug.then(|| ext::debug_utils::Device::new(instance, &device));
        let mut renderer =
            Self { device, debug, queue, objects: Objects::default(), pipelines: RefCell::default() };
        renderer.make_target(memory.memory_types_as_slice())?;
        renderer.make_pass(family)?;
        Ok(renderer)
    }

    fn make_target(&mut self, types: &[vk::MemoryType]) -> VkResult<()> {
        let (device, made) = (&self.device, &mut self.objects);
        let allocate = |needs: vk::MemoryRequirements, flags| {
            let index = (0..types.len()).find(|&at| {
                needs.memory_type_bits >> at & 1 == 1 && types[at].property_flags.contains(flags)
            });
            let index = index.ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)? as u32;
            let info = vk::MemoryAllocateInfo::default().allocation_size(needs.size);
            // SAFETY: the type is one of the device's.
            unsafe { device.allocate_memory(&info.memory_type_index(index), None) }
        };
        let image = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(EXTENT.into());
        let image = image.mip_levels(1).array_layers(1).samples(vk::SampleCountFlags::TYPE_1);
        let colour = vk::ImageSubresourceRange::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .level_count(1)
            .layer_count(1);
        let view = vk::ImageViewCreateInfo::default()
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(FORMAT)
            .subresource_range(colour);
        let buffer =
            vk::BufferCreateInfo::default().size(BYTES as u64).usage(vk::BufferUsageFlags::TRANSFER_DST);
        let coherent = vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        // SAFETY: Vulkan 1.0 requires all of this, and each object is made from the one before it.
        unsafe {
            made.image = device.create_image(
                &image.usage(vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::TRANSFER_SRC),
                None,
            )?;
            made.memory[0] =
                allocate(device.get_image_memory_requirements(made.image), vk::MemoryPropertyFlags::empty())?;
            device.bind_image_memory(made.image, made.memory[0], 0)?;
            made.view = device.create_image_view(&view.image(made.image), None)?;
            made.buffer = device.create_buffer(&buffer, None)?;
            made.memory[1] = allocate(device.get_buffer_memory_requirements(made.buffer), coherent)?;
            device.bind_buffer_memory(made.buffer, made.memory[1], 0)
        }
    }

    fn make_pass(&mut self, family: u32) -> VkResult<()> {
        let (device, made) = (&self.device, &mut self.objects);
        let attachment =
            vk::AttachmentDescription::default().format(FORMAT).samples(vk::SampleCountFlags::TYPE_1);
        let attachments = [attachment
            .load_op(vk::AttachmentLoadOp::CLEAR)
            .final_layout(vk::ImageLayout::TRANSFER_SRC_OPTIMAL)];
        let colours =
            [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL }];
        let subpasses = [vk::SubpassDescription::default().color_attachments(&colours)];
        let before_copy = [vk::SubpassDependency::default()
            .dst_subpass(vk::SUBPASS_EXTERNAL)
            .src_stage_mask(vk::PipelineStageFlags::COLOR_ATTACHMENT_OUTPUT)
            .src_access_mask(vk::AccessFlags::COLOR_ATTACHMENT_WRITE)
            .dst_stage_mask(vk::PipelineStageFlags::TRANSFER)
            .dst_access_mask(vk::AccessFlags::TRANSFER_READ)];
        let pass = vk::RenderPassCreateInfo::default()
            .attachments(&attachments)
            .subpasses(&subpasses)
            .dependencies(&before_copy);
        let views = [made.view];
        let framebuffer =
            vk::FramebufferCreateInfo::default().attachments(&views).width(WIDTH).height(HEIGHT).layers(1);
        let pool =
            vk::CommandPoolCreateInfo::default().flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER);
        // SAFETY: each object is made from the one before it.
        unsafe {
            made.pass = device.create_render_pass(&pass, None)?;
            made.framebuffer = device.create_framebuffer(&framebuffer.render_pass(made.pass), None)?;
            made.pool = device.create_command_pool(&pool.queue_family_index(family), None)?;
            made.commands = device.allocate_command_buffers(
                &vk::CommandBufferAllocateInfo::default().command_pool(made.pool).command_buffer_count(1),
            )?[0];
        }
        Ok(())
    }

    fn name(&self, handle: impl vk::Handle, name: &CStr) -> VkResult<()> {
        let info = vk::DebugUtilsObjectNameInfoEXT::default().object_handle(handle).object_name(name);
        // SAFETY: the object is this device's.
        self.debug.as_ref().map_or(Ok(()), |debug| unsafe { debug.set_debug_utils_object_name(&info) })
    }

    /// A blended triangle pipeline from a vertex and a fragment shader, with a layout of its own.
    pub fn pipeline(
        &self,
        name: &CStr,
        spirv: [&[u8]; 2],
        ranges: &[(vk::ShaderStageFlags, u32, u32)],
    ) -> VkResult<Pipeline> {
        let ranges: Vec<_> = ranges
            .iter()
            .map(|&(stage_flags, offset, size)| vk::PushConstantRange { stage_flags, offset, size })
            .collect();
        let mut stages = Vec::new();
        for (stage, bytes) in
            [vk::ShaderStageFlags::VERTEX, vk::ShaderStageFlags::FRAGMENT].into_iter().zip(spirv)
        {
            let code: Vec<u32> = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
            // SAFETY: the code is valid SPIR-V 1.0.
            let module = unsafe {
                self.device.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)
            }?;
            stages
                .push(vk::PipelineShaderStageCreateInfo::default().stage(stage).module(module).name(c"main"));
        }
        let (viewports, scissors) =
            ([vk::Viewport::default().width(WIDTH as f32).height(HEIGHT as f32)], [EXTENT.into()]);
        let blending = [vk::PipelineColorBlendAttachmentState::default()
            .blend_enable(true)
            .src_color_blend_factor(vk::BlendFactor::SRC_ALPHA)
            .dst_color_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
            .color_write_mask(
                vk::ColorComponentFlags::R | vk::ColorComponentFlags::G | vk::ColorComponentFlags::B,
            )];
        let no_input = vk::PipelineVertexInputStateCreateInfo::default();
        let triangles = vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(vk::PrimitiveTopology::TRIANGLE_LIST);
        let whole = vk::PipelineViewportStateCreateInfo::default().viewports(&viewports).scissors(&scissors);
        let filled = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let one_sample = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let blended = vk::PipelineColorBlendStateCreateInfo::default().attachments(&blending);
        let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages).render_pass(self.objects.pass);
        let info = info.vertex_input_state(&no_input).input_assembly_state(&triangles).viewport_state(&whole);
        let info =
            info.rasterization_state(&filled).multisample_state(&one_sample).color_blend_state(&blended);
        // SAFETY: the ranges cover the shaders' blocks, and a pipeline doesn't need its modules once it is made.
        let pipeline = unsafe {
            let layout = vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges);
            let layout = self.device.create_pipeline_layout(&layout, None)?;
            let made =
                self.device.create_graphics_pipelines(Default::default(), &[info.layout(layout)], None);
            stages.iter().for_each(|stage| self.device.destroy_shader_module(stage.module, None));
            Pipeline { layout, handle: made.map_err(|failure| failure.1)?[0] }
        };
        self.pipelines.borrow_mut().push(pipeline);
        self.name(pipeline.layout, name)?;
        self.name(pipeline.handle, name).map(|()| pipeline)
    }

    /// Runs `draw` inside the render pass, and returns the picture. The methods below are for `draw` alone.
    pub fn frame(&self, draw: impl FnOnce()) -> VkResult<Vec<u8>> {
        let (device, made, commands) = (&self.device, &self.objects, self.objects.commands);
        let night = [vk::ClearValue { color: vk::ClearColorValue { float32: [0.08, 0.09, 0.14, 1.0] } }];
        let pass = vk::RenderPassBeginInfo::default().render_pass(made.pass).framebuffer(made.framebuffer);
        let layers =
            vk::ImageSubresourceLayers::default().aspect_mask(vk::ImageAspectFlags::COLOR).layer_count(1);
        let region = vk::BufferImageCopy::default().image_subresource(layers).image_extent(EXTENT.into());
        let to_host = vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::TRANSFER_WRITE)
            .dst_access_mask(vk::AccessFlags::HOST_READ);
        let (transfer, host) = (vk::PipelineStageFlags::TRANSFER, vk::PipelineStageFlags::HOST);
        // SAFETY: the queue is idle before and after, so the command buffer and the mapped memory are free.
        unsafe {
            device.begin_command_buffer(commands, &vk::CommandBufferBeginInfo::default())?;
            let pass = pass.render_area(EXTENT.into()).clear_values(&night);
            device.cmd_begin_render_pass(commands, &pass, vk::SubpassContents::INLINE);
            draw();
            device.cmd_end_render_pass(commands);
            let layout = vk::ImageLayout::TRANSFER_SRC_OPTIMAL;
            device.cmd_copy_image_to_buffer(commands, made.image, layout, made.buffer, &[region]);
            device.cmd_pipeline_barrier(commands, transfer, host, Default::default(), &[to_host], &[], &[]);
            device.end_command_buffer(commands)?;
            let batch = vk::SubmitInfo::default().command_buffers(std::slice::from_ref(&commands));
            device.queue_submit(self.queue, &[batch], vk::Fence::null())?;
            device.queue_wait_idle(self.queue)?;
            let mapped = device.map_memory(made.memory[1], 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty())?;
            let pixels = std::slice::from_raw_parts(mapped.cast::<u8>(), BYTES).to_vec();
            device.unmap_memory(made.memory[1]);
            Ok(pixels)
        }
    }

    pub fn labelled(&self, name: &CStr, draw: impl FnOnce()) {
        let Some(debug) = &self.debug else { return draw() };
        let label = vk::DebugUtilsLabelEXT::default().label_name(name);
        // SAFETY: the command buffer is recording.
        unsafe { debug.cmd_begin_debug_utils_label(self.objects.commands, &label) };
        draw();
        // SAFETY: the command buffer is recording, and the label has begun.
        unsafe { debug.cmd_end_debug_utils_label(self.objects.commands) };
    }

    pub fn bind(&self, pipeline: &Pipeline) {
        let point = vk::PipelineBindPoint::GRAPHICS;
        // SAFETY: the command buffer is recording.
        unsafe { self.device.cmd_bind_pipeline(self.objects.commands, point, pipeline.handle) };
    }

    pub fn push(&self, through: &Pipeline, stages: vk::ShaderStageFlags, offset: u32, values: &[f32]) {
        let bytes = bytemuck::cast_slice(values);
        // SAFETY: the command buffer is recording, and the scene pushes inside its ranges.
        unsafe {
            self.device.cmd_push_constants(self.objects.commands, through.layout, stages, offset, bytes)
        };
    }

    pub fn draw(&self, vertices: u32, instance: u32) {
        // SAFETY: a pipeline is bound, and its shaders touch no memory whatever their push constants hold.
        unsafe { self.device.cmd_draw(self.objects.commands, vertices, 1, 0, instance) };
    }
}

impl Drop for Renderer {
    fn drop(&mut self) {
        let (device, made) = (&self.device, &self.objects);
        // SAFETY: an idle device uses nothing.
        unsafe {
            let _ = device.device_wait_idle();
            for pipeline in self.pipelines.take() {
                device.destroy_pipeline(pipeline.handle, None);
                device.destroy_pipeline_layout(pipeline.layout, None);
            }
            device.destroy_command_pool(made.pool, None);
            device.destroy_framebuffer(made.framebuffer, None);
            device.destroy_render_pass(made.pass, None);
            device.destroy_image_view(made.view, None);
            device.destroy_image(made.image, None);
            device.destroy_buffer(made.buffer, None);
            made.memory.iter().for_each(|&memory| device.free_memory(memory, None));
            device.destroy_device(None);
        }
    }
}
