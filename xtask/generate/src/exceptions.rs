//! What the registry doesn't say, kept as data.
//!
//! Most lists are words with white space between them. A word that ends in `*` matches any ending, and `a@b` means the
//! member or parameter `a` of `b`.

/// Whether `list` has a word that matches `name`.
pub fn lists(list: &str, name: &str) -> bool {
    list.split_whitespace()
        .any(|word| word.strip_suffix('*').map_or(word == name, |start| name.starts_with(start)))
}

/// Extensions that are replayed although they have commands of their own. Those that have none, or only
/// aliases of core commands, or only harmless ones, need no entry.
pub const EXTENSIONS: &str = "
    VK_KHR_push_descriptor VK_KHR_maintenance5 VK_KHR_maintenance6 VK_KHR_map_memory2
    VK_KHR_dynamic_rendering_local_read VK_KHR_line_rasterization VK_EXT_line_rasterization VK_EXT_host_image_copy
    VK_EXT_transform_feedback VK_EXT_conditional_rendering VK_EXT_extended_dynamic_state2
    VK_EXT_extended_dynamic_state3 VK_EXT_vertex_input_dynamic_state VK_EXT_multi_draw VK_EXT_color_write_enable
    VK_EXT_shader_object VK_EXT_mesh_shader VK_EXT_sample_locations VK_EXT_depth_bias_control
    VK_EXT_discard_rectangles VK_EXT_attachment_feedback_loop_dynamic_state VK_KHR_fragment_shading_rate
    VK_EXT_depth_clamp_control VK_KHR_maintenance10 VK_EXT_descriptor_heap VK_EXT_descriptor_buffer";

/// Extensions that replay stands in for, or that can't change a picture. Their structures are left out.
pub const ABSORBED: &str = "
    VK_KHR_swapchain* VK_EXT_swapchain* VK_KHR_present_* VK_KHR_incremental_present VK_KHR_display_swapchain
    VK_KHR_shared_presentable_image VK_GOOGLE_display_timing VK_EXT_hdr_metadata VK_EXT_display_control
    VK_AMD_display_native_hdr VK_NV_present_barrier VK_NV_low_latency* VK_KHR_external_* VK_EXT_external_memory*
    VK_EXT_image_compression_control* VK_EXT_memory_priority VK_EXT_pageable_device_local_memory
    VK_NV_dedicated_allocation* VK_EXT_debug_* VK_EXT_frame_boundary VK_EXT_device_memory_report
    VK_EXT_device_address_binding_report VK_EXT_validation_cache VK_KHR_pipeline_executable_properties
    VK_EXT_present_* VK_NV_present_metering VK_HUAWEI_hdr_vivid VK_GOOGLE_hdr_* VK_AMD_anti_lag";

/// Extensions and commands that look replayable, but name things that a trace doesn't hold.
pub const REFUSED: &str = "
    VK_EXT_image_drm_format_modifier VK_EXT_shader_module_identifier VK_NV_per_stage_descriptor_set
    VK_KHR_ray_* VK_NV_ray_* VK_KHR_video_* VK_EXT_buffer_device_address VK_EXT_fragment_density_map*
    VK_EXT_subpass_merge_feedback VK_EXT_ray_* VK_KHR_opacity_micromap VK_ARM_pipeline_opacity_micromap
    VK_ARM_data_graph* VK_ARM_tensor* VK_QCOM_data_graph* VK_VALVE_fragment_density_map* VK_VALVE_video_*
    VK_KHR_pipeline_binary VK_KHR_pipeline_library_group_handles VK_KHR_extended_flags VK_NV_push_constant_bank
    VK_NV_command_buffer_inheritance VK_EXT_zero_initialize_device_memory VK_EXT_multisampled_render_to_swapchain";

/// The endings of one vendor's commands and structures, which are not replayed.
pub const VENDORS: &[&str] =
    &["AMD", "ARM", "HUAWEI", "IMG", "INTEL", "MESA", "MSFT", "NV", "NVX", "QCOM", "SEC", "VALVE"];

/// Commands that replay has no use for: queries, waits, names, and pushes, which the light trace holds.
pub const HARMLESS: &str = "
    vkGet* vkWait* vkAcquireNextImage* vkDestroyDevice vkCreateFence vkDestroyFence
    vkResetFences vkCreateEvent vkDestroyEvent vkSetEvent vkResetEvent vkCmdSetEvent* vkCmdResetEvent* vkCreatePipelineCache
    vkDestroyPipelineCache vkMergePipelineCaches vkInvalidateMappedMemoryRanges vkTrimCommandPool*
    vkResetCommandPool vkResetCommandBuffer vkCreatePrivateDataSlot* vkDestroyPrivateDataSlot* vkSetPrivateData*
    vkCmdPushConstants* vkCmdPushDataEXT vkCmdSetDeviceMask* vkSetDebugUtils* vkDebugMarker* vkCmdDebugMarker* vkCmdBeginDebugUtils*
    vkCmdEndDebugUtils* vkCmdInsertDebugUtils* vkQueueBeginDebugUtils* vkQueueEndDebugUtils* vkQueueInsertDebugUtils*
    vkSetHdrMetadataEXT vkReleaseSwapchainImages* vkSetDeviceMemoryPriorityEXT vkCopyImageToMemory*
    vkCmdSetCheckpointNV vkSetLatency* vkLatencySleepNV vkQueueNotifyOutOfBandNV vkAntiLagUpdateAMD
    vkSetLocalDimmingAMD vkCmdWriteBufferMarker* vkImportSemaphoreFdKHR vkImportFenceFdKHR vkRegisterDeviceEventEXT
    vkRegisterDisplayEventEXT vkDisplayPowerControlEXT vkSetSwapchainPresentTiming* vkCreateValidationCacheEXT
    vkDestroyValidationCacheEXT vkMergeValidationCachesEXT vkCreateDeferredOperationKHR vkDestroyDeferredOperationKHR
    vkCreatePipelineBinariesKHR vkDestroyPipelineBinaryKHR vkReleaseCapturedPipelineDataKHR";

/// Commands that get no encoder, though they could have one, because the layer stores them in another form or not at all.
pub const NOT_ENCODED: &str = "
    vkDeviceWaitIdle vkEndCommandBuffer vkCmdBindDescriptorSets2 vkCmdPushDescriptorSet2
    vkCmdSetDescriptorBufferOffsets2EXT vkCmdBindDescriptorBufferEmbeddedSamplers2EXT";

/// Commands that create no object, but are stored with what the driver has written. They are not harmless.
pub const STORED_AFTER_CALL: &str = "
    vkGetDescriptorEXT vkWriteResourceDescriptorsEXT vkWriteSamplerDescriptorsEXT vkRegisterCustomBorderColorEXT";

/// Commands that a full trace accounts for through the command buffers that the light functions follow.
pub const FOLLOWED_BY_LIGHT: &str =
    "vkCreateCommandPool vkDestroyCommandPool vkAllocateCommandBuffers vkFreeCommandBuffers";

/// Structures that the layer reads, and that no command in its table points to directly.
pub const READ_BY_LAYER: &str = "
    VkInstanceCreateInfo VkDeviceCreateInfo VkRenderPassMultiviewCreateInfo VkTimelineSemaphoreSubmitInfo
    VkPushConstantBankInfoNV VkPhysicalDeviceCommandBufferInheritanceFeaturesNV
    VkShaderDescriptorSetAndBindingMappingInfoEXT VkIndirectCommandsLayoutPushDataTokenNV
    VkPipelineShaderStageModuleIdentifierCreateInfoEXT VkPhysicalDeviceDescriptorHeapPropertiesEXT";

/// Enumerants that pcreplay uses and ash lacks.
pub const CONSTANTS: &str = "
    VK_PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT VK_SHADER_CREATE_DESCRIPTOR_HEAP_BIT_EXT VK_MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT
    VK_IMAGE_LAYOUT_ZERO_INITIALIZED_EXT VK_SHADER_CREATE_INDEPENDENT_SETS_BIT_KHR VK_INDIRECT_COMMANDS_TOKEN_TYPE_SEQUENCE_INDEX_EXT
    VK_INDIRECT_COMMANDS_TOKEN_TYPE_EXECUTION_SET_EXT VK_INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_DATA_EXT
    VK_INDIRECT_COMMANDS_TOKEN_TYPE_PUSH_DATA_SEQUENCE_INDEX_EXT VK_BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT
    VK_DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_CONSTANT_OFFSET_EXT VK_DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_PUSH_INDEX_EXT
    VK_DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_EXT VK_DESCRIPTOR_MAPPING_SOURCE_HEAP_WITH_INDIRECT_INDEX_ARRAY_EXT
    VK_DESCRIPTOR_MAPPING_SOURCE_RESOURCE_HEAP_DATA_EXT VK_DESCRIPTOR_MAPPING_SOURCE_PUSH_DATA_EXT
    VK_DESCRIPTOR_MAPPING_SOURCE_PUSH_ADDRESS_EXT VK_DESCRIPTOR_MAPPING_SOURCE_INDIRECT_ADDRESS_EXT";

/// Pointers that Vulkan always follows, although the registry leaves their validity to the specification's text.
pub const ALWAYS_FOLLOWED: &str = "
    pCommandBuffers@vkFreeCommandBuffers pDescriptorSets@vkFreeDescriptorSets
    pSizes@vkCmdBindTransformFeedbackBuffersEXT pCounterBuffers@vkCmdEndTransformFeedbackEXT";

/// Pointers that must not be null, but that a driver without debug support never looks at. The layer allows null too.
pub const TOLERATED_NULL: &str = "pLabelInfo pMarkerInfo pNameInfo";

/// Structures that are left out of a `pNext` chain, besides those of absorbed extensions.
pub const DROPPED_LINKS: &str = "
    VkExternalMemory* VkDeviceGroup* VkPipelineCreationFeedbackCreateInfo VkImageSwapchainCreateInfoKHR
    VkBufferOpaqueCaptureAddressCreateInfo VkOpaqueCaptureDataCreateInfoEXT VkOpaqueCaptureDescriptorDataCreateInfoEXT
    VkPipelineShaderStageModuleIdentifierCreateInfoEXT";

/// The unions that are stored, each as the member that its selector picks.
pub const UNIONS: &str = "VkDescriptorDataEXT VkResourceDescriptorDataEXT VkDescriptorMappingSourceDataEXT";

/// Members and parameters that are not stored, by type or by name. Replay sees them as null.
pub const SKIPPED: &str =
    "VkAllocationCallbacks VkPipelineCache VkEvent pQueueFamilyIndices basePipelineHandle";

/// Arrays that may be null with a count above 0, although the registry doesn't call them optional.
pub const NULLABLE: &str = "
    pViewports@VkPipelineViewportStateCreateInfo pScissors@VkPipelineViewportStateCreateInfo
    pColorAttachmentLocations@VkRenderingAttachmentLocationInfo";

/// Pointers that may be garbage unless a condition holds of their structure `s`.
pub const CONDITIONS: &[(&str, &str)] = &[
    ("pImageInfo@VkWriteDescriptorSet", "Payload::of(s.descriptor_type) == Payload::Image"),
    ("pBufferInfo@VkWriteDescriptorSet", "Payload::of(s.descriptor_type) == Payload::Buffer"),
    ("pTexelBufferView@VkWriteDescriptorSet", "Payload::of(s.descriptor_type) == Payload::TexelBuffer"),
    ("pImmutableSamplers@VkDescriptorSetLayoutBinding", "matches!(s.descriptor_type.as_raw(), 0 | 1)"),
    ("pAttachments@VkFramebufferCreateInfo", "!s.flags.contains(vk::FramebufferCreateFlags::IMAGELESS)"),
];

/// Lengths that the registry gives as formulas.
pub const LENGTHS: &[(&str, &str)] = &[
    ("(rasterizationSamples + 31) / 32", "s.rasterization_samples.as_raw().div_ceil(32)"),
    ("(samples + 31) / 32", "s.samples.as_raw().div_ceil(32)"),
    ("pAllocateInfo->descriptorSetCount", "(*s.p_allocate_info).descriptor_set_count"),
];

/// Types whose values replay adapts to its device, each with its `ValueKind`.
pub const ADAPTED: &[(&str, &str)] = &[
    ("Format", "Format"),
    ("ImageLayout", "Layout"),
    ("PipelineStageFlags", "Stages"),
    ("PipelineStageFlags2", "Stages"),
    ("AccessFlags", "Access"),
    ("AccessFlags2", "Access"),
    ("BufferUsageFlags", "BufferUsage"),
    ("BufferUsageFlags2KHR", "BufferUsage"),
];

/// C's types and Vulkan's plain ones, in Rust.
pub const PRIMITIVES: &[(&str, &str)] = &[
    ("void", "c_void"),
    ("char", "c_char"),
    ("float", "f32"),
    ("uint8_t", "u8"),
    ("uint16_t", "u16"),
    ("uint32_t", "u32"),
    ("int32_t", "i32"),
    ("uint64_t", "u64"),
    ("int64_t", "i64"),
    ("VkDeviceAddress", "u64"),
    ("size_t", "usize"),
    ("VkBool32", "u32"),
    ("VkSampleMask", "u32"),
    ("VkDeviceSize", "u64"),
];

/// The handles that a trace gives ids to.
pub const HANDLES: &str = "
    VkBuffer VkBufferView VkImage VkImageView VkSampler VkSamplerYcbcrConversion VkShaderModule VkShaderEXT VkPipeline
    VkPipelineLayout VkDescriptorSetLayout VkDescriptorPool VkDescriptorSet VkRenderPass VkFramebuffer VkQueryPool
    VkCommandBuffer";
