/* Descriptors that lie in the program's own memory. */
#include "canvas.h"

#define ADDRESSED VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT
#define COPIED (VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT)
#define BOTH "data.words[0] + packUnorm4x8(texture(picture, vec2(.5)))"

/* Sixteen red colours, 256 bytes apart. */
static Buffer reds(void) {
    Buffer colours = mapped_buffer(4096, ADDRESSED | VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT);
    for (uint32_t index = 0; index < 16; index++) colours.words[64 * index] = 15 * (index + 1);
    return colours;
}

static Image green(float amount) {
    Image image = image_in(NULL, 0, 1);
    vkCmdClearColorImage(commands, image.handle, GENERAL, &(VkClearColorValue){{0, amount}}, 1, &WHOLE_IMAGE);
    return image;
}

/* The host writes each set, and in the last frame the device copies them into place. */
CASE(descriptor_buffers, "VK_EXT_descriptor_buffer") {
    VkPhysicalDeviceDescriptorBufferPropertiesEXT limits = {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DESCRIPTOR_BUFFER_PROPERTIES_EXT};
    vkGetPhysicalDeviceProperties2(gpu, INFO(VkPhysicalDeviceProperties2, PHYSICAL_DEVICE_PROPERTIES_2, .pNext = &limits));
    OK(vkCreateDescriptorSetLayout(device, INFO(VkDescriptorSetLayoutCreateInfo, DESCRIPTOR_SET_LAYOUT_CREATE_INFO, .bindingCount = 3,
        .flags = VK_DESCRIPTOR_SET_LAYOUT_CREATE_DESCRIPTOR_BUFFER_BIT_EXT, .pBindings = LIST(VkDescriptorSetLayoutBinding,
            {0, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 1, VK_SHADER_STAGE_FRAGMENT_BIT}, {1, VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, 1, VK_SHADER_STAGE_FRAGMENT_BIT},
            {2, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 3, VK_SHADER_STAGE_FRAGMENT_BIT})), NULL, &set_layout));
    OK(vkCreatePipelineLayout(device, INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1, .pSetLayouts = &set_layout,
        .pushConstantRangeCount = 1, .pPushConstantRanges = &range), NULL, &layout));
    Recipe *it = recipe("layout(binding = 2) readonly buffer Blue { uint word; } blues[3];", BOTH " + (blues[2].word << 16)");
    it->info.flags = VK_PIPELINE_CREATE_DESCRIPTOR_BUFFER_BIT_EXT;
    VkPipeline pipeline = make(it);
    VkDeviceSize size, offsets[3];
    CALL(vkGetDescriptorSetLayoutSizeEXT)(device, set_layout, &size);
    size = (size + 63) & ~63;
    for (int binding = 0; binding < 3; binding++) CALL(vkGetDescriptorSetLayoutBindingOffsetEXT)(device, set_layout, binding, offsets + binding);
    VkBufferUsageFlags usage = ADDRESSED | COPIED | VK_BUFFER_USAGE_RESOURCE_DESCRIPTOR_BUFFER_BIT_EXT | VK_BUFFER_USAGE_SAMPLER_DESCRIPTOR_BUFFER_BIT_EXT;
    Buffer colours = reds(), mapped = mapped_buffer(8 * size, usage), staging = mapped_buffer(8 * size, COPIED), unmapped = buffer_in(NULL, 8 * size, usage);
    Image images[] = {green(.2), green(.6)};
    EACH_FRAME {
        for (uint32_t stripe = 0; stripe < 7; stripe++) {
            char *set = (char *)(frame == 3 ? staging : mapped).words + stripe * size;
            size_t bytes = limits.robustStorageBufferDescriptorSize;
            for (uint32_t index = 0; index < 4; index++)
                CALL(vkGetDescriptorEXT)(device, INFO(VkDescriptorGetInfoEXT, DESCRIPTOR_GET_INFO_EXT, .type = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
                    .data.pStorageBuffer = INFO(VkDescriptorAddressInfoEXT, DESCRIPTOR_ADDRESS_INFO_EXT, .address = address_of(colours) + 256 * (stripe + frame + index), .range = 16)),
                    bytes, set + (index ? offsets[2] + (index - 1) * bytes : offsets[0]));
            CALL(vkGetDescriptorEXT)(device, INFO(VkDescriptorGetInfoEXT, DESCRIPTOR_GET_INFO_EXT, .type = VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER,
                .data.pCombinedImageSampler = &(VkDescriptorImageInfo){sampler, images[(stripe + frame) % 2].view, GENERAL}), limits.combinedImageSamplerDescriptorSize, set + offsets[1]);
        }
        if (frame == 3) vkCmdCopyBuffer(commands, staging.handle, unmapped.handle, 1, &(VkBufferCopy){0, 0, 7 * size});
        CALL(vkCmdBindDescriptorBuffersEXT)(commands, 1, INFO(VkDescriptorBufferBindingInfoEXT, DESCRIPTOR_BUFFER_BINDING_INFO_EXT, .address = address_of(frame == 3 ? unmapped : mapped), .usage = usage));
        begin_pass(target, VK_ATTACHMENT_LOAD_OP_CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, pipeline);
        for (uint32_t stripe = 0; stripe < 7; stripe++) {
            CALL(vkCmdSetDescriptorBufferOffsetsEXT)(commands, GRAPHICS, layout, 0, 1, LIST(uint32_t, 0), LIST(VkDeviceSize, stripe * size));
            paint(NULL, stripe, 0);
        }
        vkCmdEndRendering(commands);
    }
}

#ifdef VK_EXT_descriptor_heap
#define SOURCE(name) .source = VK_DESCRIPTOR_MAPPING_SOURCE_##name##_EXT
#define MAPPING(binding, ...) *INFO(VkDescriptorSetAndBindingMappingEXT, DESCRIPTOR_SET_AND_BINDING_MAPPING_EXT, .firstBinding = binding, .bindingCount = 1, \
    .resourceMask = VK_SPIRV_RESOURCE_TYPE_ALL_EXT, __VA_ARGS__)

/* Each stripe finds its buffer through another kind of mapping. The second frame has another heap in the same buffer, and in the
   last the device copies the descriptors into place. */
CASE(descriptor_heaps, "VK_EXT_descriptor_heap VK_KHR_maintenance5") {
    enum { SLOT = 256, HEAP = 32 * SLOT, FAR = 1 << 20 };
    VkPhysicalDeviceDescriptorHeapPropertiesEXT limits = {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DESCRIPTOR_HEAP_PROPERTIES_EXT};
    vkGetPhysicalDeviceProperties2(gpu, INFO(VkPhysicalDeviceProperties2, PHYSICAL_DEVICE_PROPERTIES_2, .pNext = &limits));
    VkDescriptorSetAndBindingMappingEXT kinds[] = {
        MAPPING(0, SOURCE(HEAP_WITH_CONSTANT_OFFSET), .sourceData.constantOffset = {.heapOffset = 2 * SLOT}),
        MAPPING(0, SOURCE(HEAP_WITH_PUSH_INDEX), .sourceData.pushIndex = {.heapOffset = SLOT, .pushOffset = 4, .heapIndexStride = SLOT}),
        MAPPING(0, SOURCE(HEAP_WITH_INDIRECT_INDEX), .sourceData.indirectIndex = {.pushOffset = 8, .addressOffset = 8, .heapIndexStride = SLOT}),
        MAPPING(0, SOURCE(PUSH_ADDRESS), .sourceData.pushAddressOffset = 8),
        MAPPING(0, SOURCE(INDIRECT_ADDRESS), .sourceData.indirectAddress = {.pushOffset = 8, .addressOffset = 16})};
    VkPipeline pipelines[5];
    for (int kind = 0; kind < 5; kind++) {
        Recipe *it = recipe("", BOTH);
        it->info.layout = NULL;
        it->info.pNext = INFO(VkPipelineCreateFlags2CreateInfo, PIPELINE_CREATE_FLAGS_2_CREATE_INFO, .pNext = &it->rendering, .flags = VK_PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT);
        it->stages[1].pNext = INFO(VkShaderDescriptorSetAndBindingMappingInfoEXT, SHADER_DESCRIPTOR_SET_AND_BINDING_MAPPING_INFO_EXT, .mappingCount = 2,
            .pMappings = LIST(VkDescriptorSetAndBindingMappingEXT, kinds[kind],
                MAPPING(1, SOURCE(HEAP_WITH_CONSTANT_OFFSET), .sourceData.constantOffset = {.heapOffset = 16 * SLOT, .samplerHeapOffset = SLOT})));
        pipelines[kind] = make(it);
    }
    VkBufferUsageFlags usage = ADDRESSED | COPIED | VK_BUFFER_USAGE_DESCRIPTOR_HEAP_BIT_EXT;
    VkDeviceSize reserved = limits.minResourceHeapReservedRange, reserved_samplers = limits.minSamplerHeapReservedRange;
    Buffer colours = reds(), mapped = mapped_buffer(FAR + HEAP + reserved, usage), unmapped = buffer_in(NULL, HEAP + reserved, usage);
    Buffer staging = mapped_buffer(HEAP, COPIED), samplers = mapped_buffer(HEAP + reserved_samplers, usage), table = mapped_buffer(64, ADDRESSED | VK_BUFFER_USAGE_UNIFORM_BUFFER_BIT);
    Image images[] = {green(.2), green(.6)};
    OK(CALL(vkWriteSamplerDescriptorsEXT)(device, 1, INFO(VkSamplerCreateInfo, SAMPLER_CREATE_INFO), &(VkHostAddressRangeEXT){(char *)samplers.words + SLOT, limits.samplerDescriptorSize}));
    EACH_FRAME {
        VkDeviceSize start = frame == 2 ? FAR : 0;
        char *heap = (char *)(frame == 3 ? staging : mapped).words + start;
        for (uint32_t slot = 0; slot < 8; slot++)
            OK(CALL(vkWriteResourceDescriptorsEXT)(device, 1, INFO(VkResourceDescriptorInfoEXT, RESOURCE_DESCRIPTOR_INFO_EXT, .type = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
                .data.pAddressRange = &(VkDeviceAddressRangeEXT){address_of(colours) + 256 * (slot + frame), 16}), &(VkHostAddressRangeEXT){heap + slot * SLOT, limits.bufferDescriptorSize}));
        OK(CALL(vkWriteResourceDescriptorsEXT)(device, 1, INFO(VkResourceDescriptorInfoEXT, RESOURCE_DESCRIPTOR_INFO_EXT, .type = VK_DESCRIPTOR_TYPE_SAMPLED_IMAGE,
            .data.pImage = INFO(VkImageDescriptorInfoEXT, IMAGE_DESCRIPTOR_INFO_EXT, .layout = GENERAL, .pView = INFO(VkImageViewCreateInfo, IMAGE_VIEW_CREATE_INFO,
                .image = images[frame % 2].handle, .viewType = VK_IMAGE_VIEW_TYPE_2D, .format = (VkFormat)FORMAT, .subresourceRange = WHOLE_IMAGE))),
            &(VkHostAddressRangeEXT){heap + 16 * SLOT, limits.imageDescriptorSize}));
        memcpy(table.words, LIST(uint64_t, 0x10 * frame, 6, address_of(colours) + 256 * (10 + frame)), 24);
        if (frame == 3) vkCmdCopyBuffer(commands, staging.handle, unmapped.handle, 1, &(VkBufferCopy){0, 0, HEAP});
        CALL(vkCmdBindResourceHeapEXT)(commands, INFO(VkBindHeapInfoEXT, BIND_HEAP_INFO_EXT, .heapRange = {address_of(frame == 3 ? unmapped : mapped) + start, HEAP + reserved},
            .reservedRangeOffset = HEAP, .reservedRangeSize = reserved));
        CALL(vkCmdBindSamplerHeapEXT)(commands, INFO(VkBindHeapInfoEXT, BIND_HEAP_INFO_EXT, .heapRange = {address_of(samplers), HEAP + reserved_samplers},
            .reservedRangeOffset = HEAP, .reservedRangeSize = reserved_samplers));
        begin_pass(target, VK_ATTACHMENT_LOAD_OP_CLEAR, 0);
        for (uint32_t kind = 0; kind < 5; kind++) {
            struct { uint32_t stripe, index; uint64_t address; } pushed = {kind, 3, address_of(table)};
            vkCmdBindPipeline(commands, GRAPHICS, pipelines[kind]);
            CALL(vkCmdPushDataEXT)(commands, INFO(VkPushDataInfoEXT, PUSH_DATA_INFO_EXT, .data = {&pushed, sizeof pushed}));
            vkCmdDraw(commands, 4, 1, 0, 0);
        }
        vkCmdEndRendering(commands);
    }
}

/* The host has a double where the shader has an integer. */
CASE(mistyped_push_data, "VK_EXT_descriptor_heap VK_KHR_maintenance5") {
    Recipe *it = recipe("", "pc.colour");
    it->info.layout = NULL;
    it->info.pNext = INFO(VkPipelineCreateFlags2CreateInfo, PIPELINE_CREATE_FLAGS_2_CREATE_INFO, .pNext = &it->rendering, .flags = VK_PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT);
    VkPipeline pipeline = make(it);
    EACH_FRAME {
        struct Stripe { uint32_t stripe; double colour; } pushed = {0, 0.3};
        begin_pass(target, VK_ATTACHMENT_LOAD_OP_CLEAR, 0);
        vkCmdBindPipeline(commands, GRAPHICS, pipeline);
        CALL(vkCmdPushDataEXT)(commands, INFO(VkPushDataInfoEXT, PUSH_DATA_INFO_EXT, .data = {&pushed, sizeof pushed}));
        vkCmdDraw(commands, 4, 1, 0, 0);
        vkCmdEndRendering(commands);
    }
}
#endif
