//! Changes recorded values into ones that the device at hand takes.

use ash::vk::{
    self, AccessFlags2 as Access, BufferUsageFlags as Buffer, Format, ImageLayout, ImageUsageFlags as Image,
    PipelineStageFlags2 as Stage,
};
use pcreplay_calls::{TexelBlock, ValueKind};
use pcreplay_replayer::logical_device::Abilities;

/// Programs name these in barriers and usages just in case, so they go when their feature does.
const OPTIONAL: [(&str, Stage, Access, Buffer); 5] = [
    ("geometryShader", Stage::GEOMETRY_SHADER, Access::NONE, Buffer::empty()),
    ("tessellationShader", Stage::TESSELLATION_CONTROL_SHADER, Access::NONE, Buffer::empty()),
    ("tessellationShader", Stage::TESSELLATION_EVALUATION_SHADER, Access::NONE, Buffer::empty()),
    (
        "conditionalRendering",
        Stage::CONDITIONAL_RENDERING_EXT,
        Access::CONDITIONAL_RENDERING_READ_EXT,
        Buffer::CONDITIONAL_RENDERING_EXT,
    ),
    (
        "transformFeedback",
        Stage::TRANSFORM_FEEDBACK_EXT,
        Access::from_raw(
            Access::TRANSFORM_FEEDBACK_WRITE_EXT.as_raw()
                | Access::TRANSFORM_FEEDBACK_COUNTER_READ_EXT.as_raw()
                | Access::TRANSFORM_FEEDBACK_COUNTER_WRITE_EXT.as_raw(),
        ),
        Buffer::from_raw(
            Buffer::TRANSFORM_FEEDBACK_BUFFER_EXT.as_raw()
                | Buffer::TRANSFORM_FEEDBACK_COUNTER_BUFFER_EXT.as_raw(),
        ),
    ),
];

pub const DESCRIPTOR_BUFFER_USAGE: Buffer = Buffer::from_raw(
    Buffer::SAMPLER_DESCRIPTOR_BUFFER_EXT.as_raw()
        | Buffer::RESOURCE_DESCRIPTOR_BUFFER_EXT.as_raw()
        | Buffer::PUSH_DESCRIPTORS_DESCRIPTOR_BUFFER_EXT.as_raw(),
);

#[derive(Default)]
pub struct Adapter {
    /// Each format that the device lacks, and the one in its place.
    pub formats: Vec<(Format, Format)>,
    /// Whether any buffer or image may have to be copied.
    pub copies_all: bool,
    absent_image_usage: Image,
    absent_image_flags: vk::ImageCreateFlags,
    absent_stages: u64,
    absent_access: u64,
    absent_usage: u64,
}

impl Adapter {
    pub fn new(enabled: &Abilities, copies_all: bool) -> Self {
        let mut adapter = Self { copies_all, ..Self::default() };
        if !enabled.has(super::stand_ins::SAMPLE_LOCATIONS) {
            adapter.absent_image_flags = vk::ImageCreateFlags::SAMPLE_LOCATIONS_COMPATIBLE_DEPTH_EXT;
        }
        if !enabled.has("attachmentFeedbackLoopLayout") {
            adapter.absent_image_usage = Image::ATTACHMENT_FEEDBACK_LOOP_EXT;
        }
        for (_, stages, access, usage) in OPTIONAL.iter().filter(|entry| !enabled.has(entry.0)) {
            adapter.absent_stages |= stages.as_raw();
            adapter.absent_access |= access.as_raw();
            adapter.absent_usage |= u64::from(usage.as_raw());
        }
        if !enabled.has("bufferDeviceAddress") {
            adapter.absent_usage |= u64::from(Buffer::SHADER_DEVICE_ADDRESS.as_raw());
        }
        if !enabled.has("descriptorHeap") {
            adapter.absent_usage |=
                u64::from(pcreplay_calls::vk::BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT.as_raw());
        }
        if !enabled.has("descriptorBuffer") {
            adapter.absent_usage |= u64::from(DESCRIPTOR_BUFFER_USAGE.as_raw());
        }
        adapter
    }

    /// Any colour target may be read back, and copies from the host go through a buffer.
    pub fn image_usage(&self, mut usage: Image) -> Image {
        if usage.contains(Image::COLOR_ATTACHMENT) {
            usage = usage & !Image::TRANSIENT_ATTACHMENT | Image::TRANSFER_SRC;
        }
        if usage.contains(Image::HOST_TRANSFER_EXT) || self.copies_all {
            usage = usage & !(Image::HOST_TRANSFER_EXT | Image::TRANSIENT_ATTACHMENT)
                | Image::TRANSFER_SRC
                | Image::TRANSFER_DST;
        }
        usage & !self.absent_image_usage
    }

    pub fn image_flags(&self, flags: vk::ImageCreateFlags) -> vk::ImageCreateFlags {
        flags & !self.absent_image_flags
    }

    pub fn adapt(&self, kind: ValueKind, value: u64) -> u64 {
        match kind {
            ValueKind::Format => {
                let format = Format::from_raw(value as i32);
                let other = self.formats.iter().find(|pair| pair.0 == format).map(|pair| pair.1);
                other.unwrap_or(if is_known(format) { format } else { Format::UNDEFINED }).as_raw() as u64
            }
            ValueKind::Layout => layout(ImageLayout::from_raw(value as i32)).as_raw() as u64,
            ValueKind::Stages if value & self.absent_stages != 0 => {
                value & !self.absent_stages | Stage::ALL_GRAPHICS.as_raw()
            }
            ValueKind::Stages => value,
            ValueKind::Access => value & !self.absent_access,
            ValueKind::BufferUsage => value & !self.absent_usage,
        }
    }
}

/// Drivers index tables by format.
pub fn is_known(format: Format) -> bool {
    TexelBlock::of(format, vk::ImageAspectFlags::COLOR).is_some()
}

/// There is no swapchain, and so no layout for presenting.
pub fn layout(layout: ImageLayout) -> ImageLayout {
    match layout {
        ImageLayout::PRESENT_SRC_KHR | ImageLayout::SHARED_PRESENT_KHR => ImageLayout::GENERAL,
        other => other,
    }
}

/// The formats that can stand in for a depth format, or for a swapchain's if it is `only_drawn` to.
pub fn substitutes(format: Format, only_drawn: bool) -> &'static [Format] {
    match format {
        Format::X8_D24_UNORM_PACK32 => &[Format::D32_SFLOAT, Format::D16_UNORM],
        Format::D32_SFLOAT => &[Format::X8_D24_UNORM_PACK32, Format::D16_UNORM],
        Format::D16_UNORM_S8_UINT | Format::D24_UNORM_S8_UINT | Format::D32_SFLOAT_S8_UINT => {
            &[Format::D32_SFLOAT_S8_UINT, Format::D24_UNORM_S8_UINT]
        }
        _ if !only_drawn => &[],
        Format::A2R10G10B10_UNORM_PACK32 => &[Format::A2B10G10R10_UNORM_PACK32],
        Format::B8G8R8A8_SRGB | Format::B8G8R8_SRGB | Format::R8G8B8_SRGB => &[Format::R8G8B8A8_SRGB],
        Format::B8G8R8A8_UNORM
        | Format::B8G8R8_UNORM
        | Format::R8G8B8_UNORM
        | Format::B5G6R5_UNORM_PACK16
        | Format::R5G6B5_UNORM_PACK16 => &[Format::R8G8B8A8_UNORM],
        Format::R16G16B16A16_UNORM => &[Format::R16G16B16A16_SFLOAT],
        _ => &[],
    }
}
