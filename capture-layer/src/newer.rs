//! The structures that the layer needs from specifications newer than ash's (1.3.281).

use ash::vk;
use std::ffi::c_void;

pub const PIPELINE_CREATE_2_DESCRIPTOR_HEAP: u64 = 1 << 36;
pub const SHADER_CREATE_DESCRIPTOR_HEAP: u32 = 1 << 10;

/// `VkIndirectCommandsTokenTypeEXT`
pub mod token {
    pub const EXECUTION_SET: i32 = 0;
    pub const PUSH_CONSTANT: i32 = 1;
    pub const SEQUENCE_INDEX: i32 = 2;
}

/// `VK_INDIRECT_EXECUTION_SET_INFO_TYPE_PIPELINES_EXT`
pub const EXECUTION_SET_OF_PIPELINES: i32 = 0;

macro_rules! structures {
    ($($(#[$doc:meta])* $name:ident = $tag:literal { $($field:ident: $type:ty),* $(,)? })*) => {$(
        $(#[$doc])*
        #[repr(C)]
        pub struct $name {
            pub s_type: vk::StructureType,
            pub p_next: *const c_void,
            $(pub $field: $type,)*
        }

        // SAFETY: it starts with `sType` and `pNext`, and the tag is the registry's.
        unsafe impl vk::TaggedStructure for $name {
            const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw($tag);
        }
    )*};
}

structures! {
    /// `VkPhysicalDeviceCommandBufferInheritanceFeaturesNV`
    CommandBufferInheritanceFeatures = 1_000_559_000 { command_buffer_inheritance: vk::Bool32 }
    /// `VkPushConstantBankInfoNV`
    PushConstantBankInfo = 1_000_580_000 { bank: u32 }
    /// `VkGeneratedCommandsInfoEXT`
    GeneratedCommandsInfo = 1_000_572_004 {
        shader_stages: vk::ShaderStageFlags,
        execution_set: u64,
        layout: u64,
        indirect_address: u64,
        indirect_size: u64,
        preprocess_address: u64,
        preprocess_size: u64,
        max_sequence_count: u32,
        sequence_count_address: u64,
        max_draw_count: u32,
    }
    /// `VkIndirectCommandsLayoutCreateInfoEXT`
    IndirectCommandsLayoutCreateInfo = 1_000_572_006 {
        flags: u32,
        shader_stages: vk::ShaderStageFlags,
        stride: u32,
        pipeline_layout: vk::PipelineLayout,
        token_count: u32,
        p_tokens: *const IndirectCommandsLayoutToken,
    }
    /// `VkIndirectCommandsLayoutTokenEXT`. A push-constant token's data is one `VkPushConstantRange`.
    IndirectCommandsLayoutToken = 1_000_572_007 { kind: i32, p_data: *const c_void, offset: u32 }
    /// `VkIndirectExecutionSetCreateInfoEXT`
    ExecutionSetCreateInfo = 1_000_572_003 { kind: i32, p_info: *const c_void }
    /// `VkIndirectExecutionSetPipelineInfoEXT`
    ExecutionSetPipelineInfo = 1_000_572_010 { initial_pipeline: vk::Pipeline, max_pipeline_count: u32 }
    /// The start of `VkIndirectExecutionSetShaderInfoEXT`
    ExecutionSetShaderInfo = 1_000_572_011 { shader_count: u32, p_initial_shaders: *const vk::ShaderEXT }
    /// `VkWriteIndirectExecutionSetPipelineEXT`, and `...ShaderEXT`, which has the same shape
    WriteExecutionSet = 1_000_572_008 { index: u32, member: u64 }
}
