//! What the registry doesn't say, as data. Each list is of words, and a final `*` matches any ending.

/// Whether `name` is in one of these lists.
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
    VK_EXT_discard_rectangles VK_EXT_attachment_feedback_loop_dynamic_state VK_KHR_fragment_shading_rate";

/// Extensions that replay stands in for, or that can't change a picture. Their structures are left out.
pub const ABSORBED: &str = "
    VK_KHR_swapchain* VK_EXT_swapchain* VK_KHR_present_* VK_KHR_incremental_present VK_KHR_display_swapchain
    VK_KHR_shared_presentable_image VK_GOOGLE_display_timing VK_EXT_hdr_metadata VK_EXT_display_control
    VK_AMD_display_native_hdr VK_NV_present_barrier VK_NV_low_latency* VK_KHR_external_* VK_EXT_external_memory*
    VK_EXT_image_compression_control* VK_EXT_memory_priority VK_EXT_pageable_device_local_memory
    VK_NV_dedicated_allocation* VK_EXT_debug_* VK_EXT_frame_boundary VK_EXT_device_memory_report
    VK_EXT_device_address_binding_report VK_EXT_validation_cache VK_KHR_pipeline_executable_properties";

/// Extensions and commands that look replayable, but name things that a trace doesn't hold.
pub const REFUSED: &str = "
    VK_EXT_image_drm_format_modifier VK_EXT_shader_module_identifier VK_NV_per_stage_descriptor_set
    VK_KHR_ray_* VK_NV_ray_* VK_KHR_video_* VK_EXT_buffer_device_address VK_EXT_fragment_density_map*
    VK_EXT_subpass_merge_feedback vkCmdSetDescriptorBufferOffsets2EXT vkCmdBindDescriptorBufferEmbeddedSamplers2EXT";

/// The endings of one vendor's commands and structures, which are not replayed.
pub const VENDORS: &[&str] = &["AMD", "ARM", "HUAWEI", "IMG", "INTEL", "MSFT", "NV", "NVX", "QCOM", "SEC"];

/// Vulkan 1.4 is newer than the registry. It has these extensions' commands, without their suffix.
pub const PROMOTED_TO_1_4: &str = "
    VK_KHR_push_descriptor VK_KHR_maintenance5 VK_KHR_maintenance6 VK_KHR_map_memory2
    VK_KHR_dynamic_rendering_local_read VK_KHR_line_rasterization VK_EXT_host_image_copy VK_KHR_index_type_uint8
    VK_KHR_vertex_attribute_divisor VK_KHR_load_store_op_none VK_KHR_shader_expect_assume
    VK_KHR_shader_float_controls2 VK_KHR_shader_subgroup_rotate VK_EXT_pipeline_robustness";

/// The members of `VkPhysicalDeviceVulkan14Features`, whose tag is 55.
pub const FEATURES_OF_1_4: &str = "
    globalPriorityQuery shaderSubgroupRotate shaderSubgroupRotateClustered shaderFloatControls2 shaderExpectAssume
    rectangularLines bresenhamLines smoothLines stippledRectangularLines stippledBresenhamLines stippledSmoothLines
    vertexAttributeInstanceRateDivisor vertexAttributeInstanceRateZeroDivisor indexTypeUint8
    dynamicRenderingLocalRead maintenance5 maintenance6 pipelineProtectedAccess pipelineRobustness hostImageCopy
    pushDescriptor";

/// Commands that replay has no use for: queries, waits, names, and pushes, which the light trace holds.
pub const HARMLESS: &str = "
    vkGet* vkWait* vkAcquireNextImage* vkDestroyDevice vkCreateFence vkDestroyFence
    vkResetFences vkCreateEvent vkDestroyEvent vkSetEvent vkResetEvent vkCmdSetEvent* vkCmdResetEvent* vkCreatePipelineCache
    vkDestroyPipelineCache vkMergePipelineCaches vkInvalidateMappedMemoryRanges vkTrimCommandPool*
    vkResetCommandPool vkResetCommandBuffer vkCreatePrivateDataSlot* vkDestroyPrivateDataSlot* vkSetPrivateData*
    vkCmdPushConstants* vkCmdSetDeviceMask* vkSetDebugUtils* vkDebugMarker* vkCmdDebugMarker* vkCmdBeginDebugUtils*
    vkCmdEndDebugUtils* vkCmdInsertDebugUtils* vkQueueBeginDebugUtils* vkQueueEndDebugUtils* vkQueueInsertDebugUtils*
    vkSetHdrMetadataEXT vkReleaseSwapchainImages* vkSetDeviceMemoryPriorityEXT vkCopyImageToMemory*
    vkCmdSetCheckpointNV vkSetLatency* vkLatencySleepNV vkQueueNotifyOutOfBandNV vkAntiLagUpdateAMD
    vkSetLocalDimmingAMD vkCmdWriteBufferMarker* vkImportSemaphoreFdKHR vkImportFenceFdKHR vkRegisterDeviceEventEXT
    vkRegisterDisplayEventEXT vkDisplayPowerControlEXT vkSetSwapchainPresentTiming* vkCreateValidationCacheEXT
    vkDestroyValidationCacheEXT vkMergeValidationCachesEXT vkCreateDeferredOperationKHR vkDestroyDeferredOperationKHR
    vkCreatePipelineBinariesKHR vkDestroyPipelineBinaryKHR vkReleaseCapturedPipelineDataKHR";

/// Commands that the layer watches, or turns into other records. They get their arguments and a hook, but no encoder.
pub const BY_HAND: &str = "
    vkQueueSubmit vkQueueSubmit2 vkQueuePresentKHR vkCreateSwapchainKHR vkDestroySwapchainKHR vkGetSwapchainImagesKHR
    vkAllocateMemory vkFreeMemory vkMapMemory vkMapMemory2KHR vkUnmapMemory vkUnmapMemory2KHR vkFlushMappedMemoryRanges
    vkBindBufferMemory vkBindBufferMemory2 vkBindImageMemory vkBindImageMemory2 vkGetBufferDeviceAddress
    vkCreateCommandPool vkDestroyCommandPool vkAllocateCommandBuffers vkFreeCommandBuffers vkEndCommandBuffer
    vkCreateSemaphore vkDestroySemaphore vkSignalSemaphore vkCreateDescriptorUpdateTemplate
    vkDestroyDescriptorUpdateTemplate vkUpdateDescriptorSetWithTemplate vkCmdPushDescriptorSetWithTemplateKHR
    vkCmdPushDescriptorSetWithTemplate2KHR vkCopyMemoryToImageEXT vkWaitForFences vkGetFenceStatus
    vkQueueWaitIdle vkDeviceWaitIdle vkWaitSemaphores vkGetSemaphoreCounterValue vkCmdBindDescriptorSets2KHR
    vkCmdPushDescriptorSet2KHR";

/// Structures that are left out of a `pNext` chain, besides those of absorbed extensions.
pub const DROPPED_LINKS: &str = "
    VkExternalMemory* VkDeviceGroup* VkPipelineCreationFeedbackCreateInfo VkImageSwapchainCreateInfoKHR
    VkBufferOpaqueCaptureAddressCreateInfo";

/// Members and parameters that are not stored, by type or by name. Replay sees them as null.
pub const SKIPPED: &str =
    "VkAllocationCallbacks VkPipelineCache VkEvent pQueueFamilyIndices basePipelineHandle";

/// Arrays that may be null with a count above 0, although the registry doesn't call them optional.
pub const NULLABLE: &str = "
    pViewports@VkPipelineViewportStateCreateInfo pScissors@VkPipelineViewportStateCreateInfo
    pColorAttachmentLocations@VkRenderingAttachmentLocationInfoKHR";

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

/// Types whose values replay adapts to its device, each with its `Class`.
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
