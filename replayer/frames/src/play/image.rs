//! What replay has to know of an image.

use ash::vk::{self, ImageAspectFlags as Aspect, ImageCreateFlags as Flags};
use pcreplay_calls::{Arena, Id, TexelBlock};

#[derive(Clone, Copy)]
pub struct Image {
    pub id: Id,
    pub format: vk::Format,
    pub extent: vk::Extent3D,
    pub levels: u32,
    pub layers: u32,
    pub samples: vk::SampleCountFlags,
    pub usage: vk::ImageUsageFlags,
    pub initial_layout: vk::ImageLayout,
    pub is_linear: bool,
    pub may_alias: bool,
    /// Whether one copy can take all of its aspects.
    pub can_be_copied: bool,
    /// The batch before which draws to it make no difference.
    pub last_wipe: u64,
    dimensions: vk::ImageType,
    flags: Flags,
}

impl Image {
    pub fn new(id: Id, info: &vk::ImageCreateInfo<'static>, arena: &Arena, last_wipe: u64) -> Self {
        let vk::ImageCreateInfo { format, extent, samples, usage, initial_layout, flags, .. } = *info;
        let has_stencil_usage = arena.find::<vk::ImageStencilUsageCreateInfo<'static>>(info.p_next).is_some();
        Self {
            id,
            format,
            extent,
            levels: info.mip_levels,
            layers: info.array_layers,
            samples,
            usage,
            initial_layout,
            is_linear: info.tiling == vk::ImageTiling::LINEAR,
            may_alias: flags.contains(Flags::ALIAS),
            can_be_copied: !has_stencil_usage && TexelBlock::of(format, Aspect::PLANE_0).is_none(),
            last_wipe,
            dimensions: info.image_type,
            flags,
        }
    }

    /// How to make one that can hold a copy of it.
    pub fn create_info(&self) -> vk::ImageCreateInfo<'static> {
        let tiling = if self.is_linear { vk::ImageTiling::LINEAR } else { vk::ImageTiling::OPTIMAL };
        let info =
            vk::ImageCreateInfo::default().flags(self.flags).image_type(self.dimensions).format(self.format);
        let info = info.extent(self.extent).mip_levels(self.levels).array_layers(self.layers);
        info.samples(self.samples).tiling(tiling).usage(self.usage)
    }

    pub fn aspects(&self) -> Aspect {
        match self.format {
            vk::Format::D16_UNORM | vk::Format::X8_D24_UNORM_PACK32 | vk::Format::D32_SFLOAT => Aspect::DEPTH,
            vk::Format::S8_UINT => Aspect::STENCIL,
            vk::Format::D16_UNORM_S8_UINT
            | vk::Format::D24_UNORM_S8_UINT
            | vk::Format::D32_SFLOAT_S8_UINT => Aspect::DEPTH | Aspect::STENCIL,
            _ => Aspect::COLOR,
        }
    }

    pub fn whole(&self) -> vk::ImageSubresourceRange {
        vk::ImageSubresourceRange::default()
            .aspect_mask(self.aspects())
            .level_count(self.levels)
            .layer_count(self.layers)
    }

    /// Whether the two lay their texels out alike.
    pub fn is_like(&self, other: &Self) -> bool {
        let shape = |it: &Self| (it.format, it.extent, it.levels, it.layers, it.samples, it.is_linear);
        shape(self) == shape(other)
    }

    pub fn level_extent(&self, level: u32) -> [u32; 3] {
        [self.extent.width, self.extent.height, self.extent.depth]
            .map(|size| size.unbounded_shr(level).max(1))
    }
}
