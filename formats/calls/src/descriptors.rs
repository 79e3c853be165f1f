//! Which member of a descriptor write holds its data.

use ash::vk::DescriptorType as Type;

/// What each descriptor of some type is made of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Payload {
    /// `pImageInfo`.
    Image,
    /// `pBufferInfo`.
    Buffer,
    /// `pTexelBufferView`.
    TexelBuffer,
    /// A structure in the write's chain.
    Chained,
}

impl Payload {
    /// The payload of that type.
    pub fn of(descriptor: Type) -> Self {
        match descriptor {
            Type::SAMPLER
            | Type::COMBINED_IMAGE_SAMPLER
            | Type::SAMPLED_IMAGE
            | Type::STORAGE_IMAGE
            | Type::INPUT_ATTACHMENT => Self::Image,
            Type::UNIFORM_BUFFER
            | Type::STORAGE_BUFFER
            | Type::UNIFORM_BUFFER_DYNAMIC
            | Type::STORAGE_BUFFER_DYNAMIC => Self::Buffer,
            Type::UNIFORM_TEXEL_BUFFER | Type::STORAGE_TEXEL_BUFFER => Self::TexelBuffer,
            _ => Self::Chained,
        }
    }
}
