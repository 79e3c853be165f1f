//! How many bytes a format's texels take in a buffer.

use crate::generated::tables::{PLANES, TEXEL_BLOCKS};
use ash::vk;

/// The smallest piece of an image that a format stores.
#[derive(Clone, Copy, Debug)]
pub struct TexelBlock {
    pub(crate) format: i32,
    pub bytes: u32,
    /// How many texels it covers.
    pub extent: [u32; 3],
    pub(crate) content: Content,
}

/// What a format's first component holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Content {
    Linear,
    Srgb,
    Integer,
    DepthStencil,
}

impl TexelBlock {
    /// The block of one aspect of a format. `None` for a plane that it lacks, or a format that isn't known.
    pub fn of(format: vk::Format, aspect: vk::ImageAspectFlags) -> Option<Self> {
        let block = *TEXEL_BLOCKS.iter().find(|block| block.format == format.as_raw())?;
        let bytes = match (aspect, format) {
            (vk::ImageAspectFlags::COLOR, _) => block.bytes,
            (vk::ImageAspectFlags::STENCIL, _) => 1,
            (vk::ImageAspectFlags::DEPTH, vk::Format::D16_UNORM | vk::Format::D16_UNORM_S8_UINT) => 2,
            (vk::ImageAspectFlags::DEPTH, _) => 4,
            _ => {
                let is_meant = |plane: &&(i32, u32, i32)| {
                    plane.0 == block.format
                        && vk::ImageAspectFlags::PLANE_0.as_raw() << plane.1 == aspect.as_raw()
                };
                return Self::of(
                    vk::Format::from_raw(PLANES.iter().find(is_meant)?.2),
                    vk::ImageAspectFlags::COLOR,
                );
            }
        };
        Some(Self { bytes, ..block })
    }

    /// Whether the format holds colours that are encoded as sRGB.
    pub fn is_srgb(&self) -> bool {
        self.content == Content::Srgb
    }

    /// Whether shaders read the format as floating-point colours, and not as integers, depth or stencil.
    pub fn is_float_colour(&self) -> bool {
        matches!(self.content, Content::Linear | Content::Srgb)
    }

    /// How many bytes a copy spans, from its first texel to its last. A pitch of 0 means the extent's.
    pub fn span(&self, [row_length, image_height]: [u32; 2], extent: [u32; 3], layers: u32) -> Option<u64> {
        let blocks = |texels: u32, axis: usize| u64::from(texels.div_ceil(self.extent[axis]));
        let (row, rows) = (blocks(row_length.max(extent[0]), 0), blocks(image_height.max(extent[1]), 1));
        let slices = blocks(extent[2], 2) * u64::from(layers);
        let whole_rows =
            slices.checked_sub(1)?.checked_mul(rows)?.checked_add(blocks(extent[1], 1).checked_sub(1)?)?;
        whole_rows.checked_mul(row)?.checked_add(blocks(extent[0], 0))?.checked_mul(self.bytes.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_plane_has_its_own_block() {
        let planes =
            [vk::ImageAspectFlags::PLANE_0, vk::ImageAspectFlags::PLANE_1, vk::ImageAspectFlags::PLANE_2];
        let bytes = planes
            .map(|plane| TexelBlock::of(vk::Format::G8_B8R8_2PLANE_444_UNORM, plane).map(|it| it.bytes));
        assert_eq!(bytes, [Some(1), Some(2), None]);
    }

    #[test]
    fn a_span_ends_at_the_last_texel_of_the_last_row() {
        let block = |format| TexelBlock::of(format, vk::ImageAspectFlags::COLOR).unwrap();
        assert_eq!(block(vk::Format::R8G8B8A8_UNORM).span([10, 0], [3, 2, 1], 1), Some((10 + 3) * 4));
        assert_eq!(block(vk::Format::BC3_UNORM_BLOCK).span([0, 0], [5, 5, 1], 2), Some(8 * 16));
        assert_eq!(block(vk::Format::R8_UNORM).span([0, 0], [u32::MAX; 3], u32::MAX), None);
    }
}
