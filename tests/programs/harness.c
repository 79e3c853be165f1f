#include "harness.h"
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define OK(call) ((call) < 0 ? (fprintf(stderr, "%s failed\n", #call), exit(2)) : (void)0)
#define INFO(type, name, ...) &(type){.sType = VK_STRUCTURE_TYPE_##name, __VA_ARGS__}

VkInstance instance;
VkPhysicalDevice gpu;
VkDevice device;
VkQueue queue;
VkCommandBuffer commands;
VkPipelineLayout layout;
struct Far far_settings = {0.5f, 16};
static VkDescriptorSetLayout set_layout;

static void begin(void) { OK(vkBeginCommandBuffer(commands, INFO(VkCommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO))); }

void start(void) {
    uint32_t count = 1;
    VkCommandPool pool;
    OK(vkCreateInstance(INFO(VkInstanceCreateInfo, INSTANCE_CREATE_INFO,
        .pApplicationInfo = INFO(VkApplicationInfo, APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_3)), NULL, &instance));
    OK(vkEnumeratePhysicalDevices(instance, &count, &gpu));
    OK(vkCreateDevice(gpu, INFO(VkDeviceCreateInfo, DEVICE_CREATE_INFO, .queueCreateInfoCount = 1,
        .pNext = INFO(VkPhysicalDeviceVulkan13Features, PHYSICAL_DEVICE_VULKAN_1_3_FEATURES, .dynamicRendering = VK_TRUE),
        .pQueueCreateInfos = INFO(VkDeviceQueueCreateInfo, DEVICE_QUEUE_CREATE_INFO, .queueCount = 1, .pQueuePriorities = &(float){1})), NULL, &device));
    vkGetDeviceQueue(device, 0, 0, &queue);
    OK(vkCreateCommandPool(device, INFO(VkCommandPoolCreateInfo, COMMAND_POOL_CREATE_INFO,
        .flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT), NULL, &pool));
    OK(vkAllocateCommandBuffers(device, INFO(VkCommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO,
        .commandPool = pool, .commandBufferCount = 1), &commands));
    OK(vkCreateDescriptorSetLayout(device, INFO(VkDescriptorSetLayoutCreateInfo, DESCRIPTOR_SET_LAYOUT_CREATE_INFO, .bindingCount = 1,
        .pBindings = &(VkDescriptorSetLayoutBinding){0, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 1, VK_SHADER_STAGE_ALL, NULL}), NULL, &set_layout));
    layout = layout_from(1, &(VkPushConstantRange){COMP, 0, 128}, 0);
    begin();
}

void submit(void) {
    OK(vkEndCommandBuffer(commands));
    OK(vkQueueSubmit(queue, 1, INFO(VkSubmitInfo, SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &commands), NULL));
    OK(vkQueueWaitIdle(queue));
    begin();
}

VkPipelineLayout layout_from(uint32_t range_count, const VkPushConstantRange *ranges, uint32_t set_count) {
    VkPipelineLayout made;
    OK(vkCreatePipelineLayout(device, INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = set_count,
        .pSetLayouts = (VkDescriptorSetLayout[]){set_layout, set_layout}, .pushConstantRangeCount = range_count, .pPushConstantRanges = ranges), NULL, &made));
    return made;
}

VkDescriptorSet storage_set(void) {
    VkDescriptorType type = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER;
    VkBuffer buffer;
    VkDeviceMemory memory;
    VkDescriptorPool pool;
    VkDescriptorSet set;
    OK(vkCreateBuffer(device, INFO(VkBufferCreateInfo, BUFFER_CREATE_INFO, .size = 256, .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT), NULL, &buffer));
    OK(vkAllocateMemory(device, INFO(VkMemoryAllocateInfo, MEMORY_ALLOCATE_INFO, .allocationSize = 4096), NULL, &memory));
    OK(vkBindBufferMemory(device, buffer, memory, 0));
    OK(vkCreateDescriptorPool(device, INFO(VkDescriptorPoolCreateInfo, DESCRIPTOR_POOL_CREATE_INFO, .maxSets = 1,
        .poolSizeCount = 1, .pPoolSizes = &(VkDescriptorPoolSize){type, 1}), NULL, &pool));
    OK(vkAllocateDescriptorSets(device, INFO(VkDescriptorSetAllocateInfo, DESCRIPTOR_SET_ALLOCATE_INFO, .descriptorPool = pool,
        .descriptorSetCount = 1, .pSetLayouts = &set_layout), &set));
    vkUpdateDescriptorSets(device, 1, INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = set, .descriptorCount = 1,
        .descriptorType = type, .pBufferInfo = &(VkDescriptorBufferInfo){buffer, 0, VK_WHOLE_SIZE}), 0, NULL);
    return set;
}

/* Every build runs the same shaders, so each is compiled once, into the user's cache. Line 5 reads the block. */
static VkPipelineShaderStageCreateInfo stage(VkShaderStageFlagBits bit, const char *declarations, const char *members, const char *output, const char *reads) {
    static uint32_t words[1 << 14];
    char glsl[4096], path[1024], command[8192];
    snprintf(glsl, sizeof glsl, "#version 450\n%s\nlayout(push_constant) uniform Block { %s } pc;\n%s\n%s; }\n", declarations, members, output, reads);
    uint64_t hash = bit;
    for (const char *letter = glsl; *letter; letter++) hash = (hash ^ *letter) * 0x100000001b3;
    snprintf(path, sizeof path, "%s/%016lx.spv", getenv("XDG_CACHE_HOME"), hash);
    if (access(path, R_OK)) {
        snprintf(command, sizeof command, "cat > shader.glsl && glslangValidator -V -g --quiet -S %s shader.glsl -o '%s.%d' >&2 && mv '%s.%d' '%s'",
            bit == VERT ? "vert" : bit == FRAG ? "frag" : "comp", path, getpid(), path, getpid(), path);
        FILE *compiler = popen(command, "w");
        fputs(glsl, compiler);
        OK(-abs(pclose(compiler)));
    }
    FILE *file = fopen(path, "rb");
    VkShaderModule module;
    OK(vkCreateShaderModule(device, INFO(VkShaderModuleCreateInfo, SHADER_MODULE_CREATE_INFO,
        .codeSize = fread(words, 1, sizeof words, file), .pCode = words), NULL, &module));
    fclose(file);
    return *INFO(VkPipelineShaderStageCreateInfo, PIPELINE_SHADER_STAGE_CREATE_INFO, .stage = bit, .module = module, .pName = "main");
}

VkPipeline compute(VkPipelineLayout layout, const char *declarations, const char *members, const char *reads) {
    VkPipeline pipeline;
    OK(vkCreateComputePipelines(device, NULL, 1, INFO(VkComputePipelineCreateInfo, COMPUTE_PIPELINE_CREATE_INFO, .layout = layout,
        .stage = stage(COMP, declarations, members, "shared float sink; void main() { sink =", reads)), NULL, &pipeline));
    return pipeline;
}

VkPipeline graphics(VkPipelineLayout layout, const char *vertex_members, const char *vertex_reads, const char *fragment_members, const char *fragment_reads) {
    VkPipelineShaderStageCreateInfo stages[] = {
        stage(VERT, "", vertex_members, "void main() { gl_Position = vec4(0); gl_PointSize =", vertex_reads),
        stage(FRAG, "", fragment_members, "void main() { gl_FragDepth =", fragment_reads)};
    VkPipeline pipeline;
    OK(vkCreateGraphicsPipelines(device, NULL, 1, INFO(VkGraphicsPipelineCreateInfo, GRAPHICS_PIPELINE_CREATE_INFO,
        .pNext = INFO(VkPipelineRenderingCreateInfo, PIPELINE_RENDERING_CREATE_INFO), .stageCount = 2, .pStages = stages, .layout = layout,
        .pVertexInputState = INFO(VkPipelineVertexInputStateCreateInfo, PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO),
        .pInputAssemblyState = INFO(VkPipelineInputAssemblyStateCreateInfo, PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO),
        .pViewportState = INFO(VkPipelineViewportStateCreateInfo, PIPELINE_VIEWPORT_STATE_CREATE_INFO, .viewportCount = 1,
            .pViewports = &(VkViewport){0, 0, 1, 1, 0, 1}, .scissorCount = 1, .pScissors = &(VkRect2D){{0, 0}, {1, 1}}),
        .pRasterizationState = INFO(VkPipelineRasterizationStateCreateInfo, PIPELINE_RASTERIZATION_STATE_CREATE_INFO, .lineWidth = 1),
        .pMultisampleState = INFO(VkPipelineMultisampleStateCreateInfo, PIPELINE_MULTISAMPLE_STATE_CREATE_INFO, .rasterizationSamples = 1),
        .pColorBlendState = INFO(VkPipelineColorBlendStateCreateInfo, PIPELINE_COLOR_BLEND_STATE_CREATE_INFO)), NULL, &pipeline));
    return pipeline;
}

void dispatch(VkPipeline pipeline) {
    vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
    vkCmdDispatch(commands, 1, 1, 1);
}

void draw(VkPipeline pipeline, uint32_t vertices, uint32_t instances) {
    vkCmdBeginRendering(commands, INFO(VkRenderingInfo, RENDERING_INFO, .renderArea = {{0, 0}, {1, 1}}, .layerCount = 1));
    vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
    vkCmdDraw(commands, vertices, instances, 0, 0);
    vkCmdEndRendering(commands);
}

void run(const char *members, const char *reads) {
    dispatch(compute(layout, "", members, reads));
    submit();
}

void push_bytes(uint32_t offset, uint32_t size, const void *bytes) { vkCmdPushConstants(commands, layout, COMP, offset, size, bytes); }
