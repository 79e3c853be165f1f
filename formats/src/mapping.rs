//! Bindings that a shader with descriptor heaps finds through push data.

use serde::{Deserialize, Serialize};

/// Some bindings of one set, and the push data that they are mapped to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Mapping {
    pub set: u32,
    pub first_binding: u32,
    pub binding_count: u32,
    /// The `VkSpirvResourceTypeFlagsEXT` of the variables that it holds for.
    pub resource_mask: u32,
    /// What the bytes are.
    pub content: MappedContent,
    /// Their place in the push data.
    pub offset: u32,
}

/// What push data is to the bindings that are mapped to it. The order of the variants is part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MappedContent {
    /// An index into a heap.
    Index,
    /// A byte offset into the resource heap.
    Offset,
    /// The address of the buffer, or of memory that leads to the descriptor.
    Address,
    /// The uniform buffer itself.
    Data,
    /// The index of a combined image sampler's sampler.
    SamplerIndex,
    /// The address of that index.
    SamplerAddress,
}

impl Mapping {
    pub const SAMPLER: u32 = 1;
    pub const SAMPLED_IMAGE: u32 = 1 << 1;
    /// The bit for storage images that are only read. The next is for those that may be written.
    pub const READ_ONLY_IMAGE: u32 = 1 << 2;
    pub const COMBINED_SAMPLED_IMAGE: u32 = 1 << 4;
    pub const UNIFORM_BUFFER: u32 = 1 << 5;
    /// The bit for storage buffers that are only read. The next is for those that may be written.
    pub const READ_ONLY_STORAGE_BUFFER: u32 = 1 << 6;
    pub const ACCELERATION_STRUCTURE: u32 = 1 << 8;
    pub const TENSOR: u32 = 1 << 9;
}
