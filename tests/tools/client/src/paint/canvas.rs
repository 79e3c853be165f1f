//! Draws sixteen words as a grid of colours, one submit to a frame, and keeps each picture.
//!
//! It multisamples, and has a depth format and push descriptors that some devices lack.

use crate::glsl;
use crate::gpu::{Buffer, Gpu};
use crate::pipelines::stage;
use anyhow::Result;
use ash::vk::{
    self, ImageAspectFlags as Aspect, ImageLayout, ImageUsageFlags as Usage, ShaderStageFlags as Stages,
};
use std::cell::OnceCell;

pub const FRAMES: u32 = 6;
pub const COLOUR: vk::Format = vk::Format::R8G8B8A8_UNORM;
const DEPTH: vk::Format = vk::Format::D24_UNORM_S8_UINT;
const SAMPLES: vk::SampleCountFlags = vk::SampleCountFlags::TYPE_4;
const SIDE: u32 = 32;
const AREA: vk::Extent2D = vk::Extent2D { width: SIDE, height: SIDE };
const PICTURE_BYTES: u64 = (SIDE * SIDE * 4) as u64;

const COVER: &str = "#version 450
void main() { gl_Position = vec4(gl_VertexIndex % 2 * 4 - 1, gl_VertexIndex / 2 * 4 - 1, 0, 1); }";
/// Each of its many steps shows in memory, so that there is time to catch it half done.
const STIR: &str = "#version 450
layout(binding = 0) buffer Words { uint words[16]; };
void main() { for (uint step = 0; step < 50000; step++) atomicAdd(words[gl_WorkGroupID.x], 97 + gl_WorkGroupID.x); }";

#[derive(Clone, Copy)]
pub struct Image {
    pub handle: vk::Image,
    pub view: vk::ImageView,
    pub memory: vk::DeviceMemory,
    pub range: vk::ImageSubresourceRange,
}

/// What one frame's shaders are given.
#[derive(Clone, Copy, Default)]
pub struct Frame {
    pub words: vk::Buffer,
    pub words_offset: u64,
    /// With the layout that it has. It is left in the general one.
    pub texture: Option<(Image, ImageLayout)>,
    pub address: u64,
    /// Whether a compute shader first adds to each word.
    pub stirs: bool,
    /// A timeline semaphore, and the value to wait for.
    pub wait: Option<(vk::Semaphore, u64)>,
}

pub struct Canvas<'a> {
    gpu: &'a Gpu,
    /// The samples, their depth, and the picture.
    targets: [Image; 3],
    layout: vk::PipelineLayout,
    draw: vk::Pipeline,
    /// Made when first needed, since a replay must reckon with any shader that stores.
    stir: OnceCell<vk::Pipeline>,
    pool: vk::CommandPool,
    pictures: Buffer,
}

impl Gpu {
    /// A two-dimensional image with `info`'s other members, in memory of its own.
    pub fn image(&self, info: vk::ImageCreateInfo<'_>, aspect: Aspect) -> Result<Image> {
        let info = info.image_type(vk::ImageType::TYPE_2D).mip_levels(1).array_layers(1);
        let range = vk::ImageSubresourceRange::default().aspect_mask(aspect).level_count(1).layer_count(1);
        let view =
            vk::ImageViewCreateInfo::default().view_type(vk::ImageViewType::TYPE_2D).format(info.format);
        // SAFETY: each object is made from the one before it, and lavapipe has one memory type for all.
        unsafe {
            let handle = self.own(self.device.create_image(&info, None)?, ash::Device::destroy_image);
            let size = self.device.get_image_memory_requirements(handle).size;
            let memory = self
                .device
                .allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(size), None)?;
            self.device.bind_image_memory(handle, self.own(memory, ash::Device::free_memory), 0)?;
            let view = self.device.create_image_view(&view.image(handle).subresource_range(range), None)?;
            Ok(Image { handle, view: self.own(view, ash::Device::destroy_image_view), memory, range })
        }
    }
}

fn layout(gpu: &Gpu) -> Result<vk::PipelineLayout> {
    let binding = |number, kind| {
        let binding = vk::DescriptorSetLayoutBinding::default().binding(number).descriptor_type(kind);
        binding.descriptor_count(1).stage_flags(Stages::FRAGMENT | Stages::COMPUTE)
    };
    let bindings =
        [binding(0, vk::DescriptorType::STORAGE_BUFFER), binding(1, vk::DescriptorType::SAMPLED_IMAGE)];
    let info = vk::DescriptorSetLayoutCreateInfo::default()
        .flags(vk::DescriptorSetLayoutCreateFlags::PUSH_DESCRIPTOR_KHR);
    // SAFETY: the device has push descriptors.
    let set = unsafe { gpu.device.create_descriptor_set_layout(&info.bindings(&bindings), None) }?;
    let sets = [gpu.own(set, ash::Device::destroy_descriptor_set_layout)];
    let ranges = [vk::PushConstantRange { stage_flags: Stages::FRAGMENT, offset: 0, size: 8 }];
    gpu.layout(&vk::PipelineLayoutCreateInfo::default().set_layouts(&sets).push_constant_ranges(&ranges))
}

fn pipeline(gpu: &Gpu, layout: vk::PipelineLayout, word: &str) -> Result<vk::Pipeline> {
    let fragment = format!(
        "#version 450\n{word}\nlayout(location = 0) out vec4 colour;
        void main() {{ colour = unpackUnorm4x8(word(ivec2(gl_FragCoord.xy) * 4 / {SIDE})); }}"
    );
    let stages = [
        stage(Stages::VERTEX, gpu.module(&glsl::compile("vert", COVER)?)?),
        stage(Stages::FRAGMENT, gpu.module(&glsl::compile("frag", &fragment)?)?),
    ];
    let (viewports, scissors) =
        ([vk::Viewport::default().width(SIDE as f32).height(SIDE as f32)], [AREA.into()]);
    let writes =
        [vk::PipelineColorBlendAttachmentState::default().color_write_mask(vk::ColorComponentFlags::RGBA)];
    let mut formats = vk::PipelineRenderingCreateInfo::default()
        .color_attachment_formats(&[COLOUR])
        .depth_attachment_format(DEPTH);
    let info = vk::GraphicsPipelineCreateInfo {
        p_vertex_input_state: &Default::default(),
        p_input_assembly_state: &vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(vk::PrimitiveTopology::TRIANGLE_LIST),
        p_viewport_state: &vk::PipelineViewportStateCreateInfo::default()
            .viewports(&viewports)
            .scissors(&scissors),
        p_rasterization_state: &vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0),
        p_multisample_state: &vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(SAMPLES),
        p_depth_stencil_state: &vk::PipelineDepthStencilStateCreateInfo::default()
            .depth_test_enable(true)
            .depth_compare_op(vk::CompareOp::LESS),
        p_color_blend_state: &vk::PipelineColorBlendStateCreateInfo::default().attachments(&writes),
        ..Default::default()
    };
    let infos = [info.stages(&stages).layout(layout).push_next(&mut formats)];
    // SAFETY: all that `info` points to outlives the call.
    gpu.own_pipeline(unsafe { gpu.device.create_graphics_pipelines(vk::PipelineCache::null(), &infos, None) })
}

impl<'a> Canvas<'a> {
    /// `word` is GLSL that defines `uint word(ivec2 cell)`.
    pub fn new(gpu: &'a Gpu, word: &str) -> Result<Self> {
        let target = |format, samples, usage, aspect| {
            let info = vk::ImageCreateInfo::default().format(format).extent(AREA.into());
            gpu.image(info.samples(samples).usage(usage), aspect)
        };
        let targets = [
            target(COLOUR, SAMPLES, Usage::COLOR_ATTACHMENT, Aspect::COLOR)?,
            target(DEPTH, SAMPLES, Usage::DEPTH_STENCIL_ATTACHMENT, Aspect::DEPTH | Aspect::STENCIL)?,
            target(
                COLOUR,
                vk::SampleCountFlags::TYPE_1,
                Usage::COLOR_ATTACHMENT | Usage::TRANSFER_SRC,
                Aspect::COLOR,
            )?,
        ];
        let layout = layout(gpu)?;
        Ok(Self {
            gpu,
            targets,
            layout,
            draw: pipeline(gpu, layout, word)?,
            stir: OnceCell::new(),
            pool: gpu.pool(0)?,
            pictures: gpu.buffer(PICTURE_BYTES * u64::from(FRAMES), vk::BufferUsageFlags::TRANSFER_DST)?,
        })
    }

    fn stir(&self) -> Result<vk::Pipeline> {
        if let Some(&stir) = self.stir.get() {
            return Ok(stir);
        }
        let shader = stage(Stages::COMPUTE, self.gpu.module(&glsl::compile("comp", STIR)?)?);
        let stir =
            self.gpu.compute(vk::ComputePipelineCreateInfo::default().stage(shader).layout(self.layout))?;
        Ok(*self.stir.get_or_init(|| stir))
    }

    /// Orders everything, and takes images from their layouts to the general one.
    fn barrier(&self, commands: vk::CommandBuffer, images: impl IntoIterator<Item = (Image, ImageLayout)>) {
        let (all, written) = (vk::PipelineStageFlags::ALL_COMMANDS, vk::AccessFlags::MEMORY_WRITE);
        let any = written | vk::AccessFlags::MEMORY_READ;
        let memory = [vk::MemoryBarrier::default().src_access_mask(written).dst_access_mask(any)];
        let change = |(image, layout): (Image, _)| {
            let barrier =
                vk::ImageMemoryBarrier::default().image(image.handle).subresource_range(image.range);
            barrier
                .old_layout(layout)
                .new_layout(ImageLayout::GENERAL)
                .src_access_mask(written)
                .dst_access_mask(any)
        };
        let (changes, stages): (Vec<_>, _) =
            (images.into_iter().map(change).collect(), all | vk::PipelineStageFlags::HOST);
        // SAFETY: it is recording, outside a render pass.
        unsafe {
            let (device, flags) = (&self.gpu.device, vk::DependencyFlags::empty());
            device.cmd_pipeline_barrier(commands, all, stages, flags, &memory, &[], &changes)
        };
    }

    /// Pushes one descriptor at a time, so that each push has to keep the last.
    fn push_descriptors(&self, commands: vk::CommandBuffer, point: vk::PipelineBindPoint, frame: &Frame) {
        let pusher = ash::khr::push_descriptor::Device::new(&self.gpu.instance, &self.gpu.device);
        let stages = if point == vk::PipelineBindPoint::COMPUTE { Stages::COMPUTE } else { Stages::FRAGMENT };
        let info = vk::PushDescriptorSetInfoKHR::default().stage_flags(stages).layout(self.layout);
        // SAFETY: it is recording, the writes are of the layout's types, and the function has the type of its name.
        let push = |write| unsafe {
            match self.gpu.function::<vk::PFN_vkCmdPushDescriptorSet2KHR>("vkCmdPushDescriptorSet2KHR") {
                Ok(newer) => newer(commands, &info.descriptor_writes(&[write])),
                Err(_) => pusher.cmd_push_descriptor_set(commands, point, self.layout, 0, &[write]),
            }
        };
        let words = [vk::DescriptorBufferInfo::default()
            .buffer(frame.words)
            .offset(frame.words_offset)
            .range(vk::WHOLE_SIZE)];
        let view = frame.texture.map(|texture| texture.0.view).unwrap_or_default();
        let texture =
            [vk::DescriptorImageInfo::default().image_view(view).image_layout(ImageLayout::GENERAL)];
        let write = vk::WriteDescriptorSet::default();
        if frame.texture.is_some() {
            push(
                write.dst_binding(1).descriptor_type(vk::DescriptorType::SAMPLED_IMAGE).image_info(&texture),
            );
        }
        push(write.descriptor_type(vk::DescriptorType::STORAGE_BUFFER).buffer_info(&words));
    }

    fn record(&self, number: u32, frame: &Frame) -> Result<vk::CommandBuffer> {
        let (device, [samples, depth, picture]) = (&self.gpu.device, self.targets);
        let commands = self.gpu.commands(self.pool, vk::CommandBufferLevel::PRIMARY)?;
        let attachment = |image: Image| {
            let attachment = vk::RenderingAttachmentInfo::default().image_view(image.view);
            attachment.image_layout(ImageLayout::GENERAL).load_op(vk::AttachmentLoadOp::CLEAR)
        };
        let resolved =
            attachment(samples).resolve_mode(vk::ResolveModeFlags::AVERAGE).resolve_image_view(picture.view);
        let colours = [resolved.resolve_image_layout(ImageLayout::GENERAL)];
        let far = attachment(depth).clear_value(vk::ClearValue {
            depth_stencil: vk::ClearDepthStencilValue { depth: 1.0, stencil: 0 },
        });
        let rendering = vk::RenderingInfo::default().render_area(AREA.into()).layer_count(1);
        let layers = vk::ImageSubresourceLayers::default().aspect_mask(Aspect::COLOR).layer_count(1);
        let copy = vk::BufferImageCopy::default().buffer_offset(PICTURE_BYTES * u64::from(number - 1));
        let copy = [copy.image_subresource(layers).image_extent(AREA.into())];

        self.gpu.begin(commands, vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT)?;
        // SAFETY: the command buffer is new, and each command has what it needs bound.
        unsafe {
            self.barrier(commands, self.targets.map(|image| (image, ImageLayout::UNDEFINED)));
            if frame.stirs {
                device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::COMPUTE, self.stir()?);
                self.push_descriptors(commands, vk::PipelineBindPoint::COMPUTE, frame);
                device.cmd_dispatch(commands, 16, 1, 1);
            }
            self.barrier(commands, frame.texture);
            device
                .cmd_begin_rendering(commands, &rendering.color_attachments(&colours).depth_attachment(&far));
            device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, self.draw);
            self.push_descriptors(commands, vk::PipelineBindPoint::GRAPHICS, frame);
            let address = frame.address.to_le_bytes();
            device.cmd_push_constants(commands, self.layout, Stages::FRAGMENT, 0, &address);
            device.cmd_draw(commands, 3, 1, 0, 0);
            device.cmd_end_rendering(commands);
            self.barrier(commands, []);
            let pictures = self.pictures.handle;
            device.cmd_copy_image_to_buffer(commands, picture.handle, ImageLayout::GENERAL, pictures, &copy);
            self.barrier(commands, []);
            device.end_command_buffer(commands)?;
        }
        Ok(commands)
    }

    /// Submits a frame, and doesn't wait for it.
    pub fn submit(&self, number: u32, frame: &Frame) -> Result<()> {
        let buffers = [vk::CommandBufferSubmitInfo::default().command_buffer(self.record(number, frame)?)];
        let wait = frame.wait.map(|(semaphore, value)| {
            let wait = vk::SemaphoreSubmitInfo::default().semaphore(semaphore).value(value);
            wait.stage_mask(vk::PipelineStageFlags2::ALL_COMMANDS)
        });
        let batch =
            vk::SubmitInfo2::default().command_buffer_infos(&buffers).wait_semaphore_infos(wait.as_slice());
        // SAFETY: there is one thread.
        Ok(unsafe { self.gpu.device.queue_submit2(self.gpu.queue(0), &[batch], vk::Fence::null()) }?)
    }

    pub fn wait(&self) -> Result<()> {
        // SAFETY: there is one thread.
        Ok(unsafe { self.gpu.device.device_wait_idle() }?)
    }

    /// Writes each picture to `frame-N.rgba` in the working folder.
    pub fn save(&self) -> Result<()> {
        self.wait()?;
        // SAFETY: the memory is mapped, and the device is idle.
        let pictures = unsafe { &*self.pictures.words }.chunks((SIDE * SIDE) as usize);
        for (number, picture) in (1..).zip(pictures) {
            let bytes: Vec<u8> = picture.iter().flat_map(|word| word.to_le_bytes()).collect();
            std::fs::write(format!("frame-{number}.rgba"), bytes)?;
        }
        Ok(())
    }
}
