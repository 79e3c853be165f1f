#include "canvas.h"
#include <unistd.h>

VkPhysicalDevice gpu;
VkDevice device;
VkQueue queue;
VkCommandPool pool;
VkCommandBuffer commands;
Image target;
VkSampler sampler;
VkPipelineLayout layout;
VkDescriptorSetLayout set_layout;
const void *submit_chain;
VkSemaphore submit_wait;
void (*while_waiting)(void);
const VkPushConstantRange range = {VK_SHADER_STAGE_ALL, 0, 16};
const VkViewport viewport = {0, 0, SIDE, SIDE, 0, 1};
const VkRect2D area = {{0, 0}, {SIDE, SIDE}};
const char *const STRIPE = "void main() { int corner = gl_VertexIndex % 4, stripe = int(pc.stripe) + gl_VertexIndex / 4;"
    " gl_Position = vec4((stripe + corner % 2) / 4. - 1, corner / 2 * 2 - 1, 0, 1); }";

static struct { const char *name, *extensions; void (*run)(void); } cases[64];
static Buffer readback;
static Image spare;
static VkFence fence;

void add_case(const char *name, const char *extensions, void (*run)(void)) {
    int index = 0;
    while (cases[index].name) index++;
    cases[index].name = name, cases[index].extensions = extensions, cases[index].run = run;
}

#define FEATURES(extension, name) {extension, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_##name}
static const struct { const char *extension; VkStructureType type; } FEATURE_TYPES[] = {
    FEATURES("", VULKAN_1_1_FEATURES), FEATURES("", VULKAN_1_2_FEATURES), FEATURES("", VULKAN_1_3_FEATURES),
    FEATURES("VK_EXT_transform_feedback", TRANSFORM_FEEDBACK_FEATURES_EXT),
    FEATURES("VK_EXT_conditional_rendering", CONDITIONAL_RENDERING_FEATURES_EXT),
    FEATURES("VK_EXT_graphics_pipeline_library", GRAPHICS_PIPELINE_LIBRARY_FEATURES_EXT),
    FEATURES("VK_EXT_extended_dynamic_state3", EXTENDED_DYNAMIC_STATE_3_FEATURES_EXT),
    FEATURES("VK_EXT_color_write_enable", COLOR_WRITE_ENABLE_FEATURES_EXT),
    FEATURES("VK_EXT_multi_draw", MULTI_DRAW_FEATURES_EXT),
    FEATURES("VK_EXT_robustness2", ROBUSTNESS_2_FEATURES_EXT),
    FEATURES("VK_EXT_mesh_shader", MESH_SHADER_FEATURES_EXT),
    FEATURES("VK_EXT_descriptor_buffer", DESCRIPTOR_BUFFER_FEATURES_EXT),
    FEATURES("VK_EXT_ycbcr_2plane_444_formats", YCBCR_2_PLANE_444_FORMATS_FEATURES_EXT),
#ifdef VK_EXT_descriptor_heap
    FEATURES("VK_EXT_shader_object", SHADER_OBJECT_FEATURES_EXT),
    FEATURES("VK_KHR_maintenance5", MAINTENANCE_5_FEATURES),
    FEATURES("VK_EXT_host_image_copy", HOST_IMAGE_COPY_FEATURES),
    FEATURES("VK_EXT_descriptor_heap", DESCRIPTOR_HEAP_FEATURES_EXT),
#endif
};

static void open_device(const char *extensions) {
    VkInstance instance;
    uint32_t count = 1;
    OK(vkCreateInstance(INFO(VkInstanceCreateInfo, INSTANCE_CREATE_INFO,
        .pApplicationInfo = INFO(VkApplicationInfo, APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_3)), NULL, &instance));
    OK(vkEnumeratePhysicalDevices(instance, &count, &gpu));
    VkPhysicalDeviceFeatures2 features = {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2};
    for (size_t index = 0; index < sizeof FEATURE_TYPES / sizeof *FEATURE_TYPES; index++) {
        if (!strstr(extensions, FEATURE_TYPES[index].extension)) continue;
        VkBaseOutStructure *link = calloc(1, 512);
        *link = (VkBaseOutStructure){FEATURE_TYPES[index].type, features.pNext};
        features.pNext = link;
    }
    vkGetPhysicalDeviceFeatures2(gpu, &features);
    const char *names[8];
    count = 0;
    for (char *name = strtok(strdup(extensions), " "); name; name = strtok(NULL, " ")) names[count++] = name;
    OK(vkCreateDevice(gpu, INFO(VkDeviceCreateInfo, DEVICE_CREATE_INFO, .pNext = &features, .enabledExtensionCount = count,
        .ppEnabledExtensionNames = names, .queueCreateInfoCount = 1,
        .pQueueCreateInfos = INFO(VkDeviceQueueCreateInfo, DEVICE_QUEUE_CREATE_INFO, .queueCount = 1, .pQueuePriorities = LIST(float, 1))), NULL, &device));
    vkGetDeviceQueue(device, 0, 0, &queue);
}

static void begin(void) { OK(vkBeginCommandBuffer(commands, INFO(VkCommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO))); }

int main(int count, char **arguments) {
    int index = 0;
    while (cases[index].name && (count != 2 || strcmp(cases[index].name, arguments[1]))) index++;
    if (!cases[index].name) return fputs("usage: pictures CASE\n", stderr), 2;
    open_device(cases[index].extensions);
    OK(vkCreateFence(device, INFO(VkFenceCreateInfo, FENCE_CREATE_INFO), NULL, &fence));
    OK(vkCreateSampler(device, INFO(VkSamplerCreateInfo, SAMPLER_CREATE_INFO), NULL, &sampler));
    OK(vkCreateCommandPool(device, INFO(VkCommandPoolCreateInfo, COMMAND_POOL_CREATE_INFO, .flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT), NULL, &pool));
    OK(vkAllocateCommandBuffers(device, INFO(VkCommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO, .commandPool = pool, .commandBufferCount = 1), &commands));
    OK(vkCreateDescriptorSetLayout(device, INFO(VkDescriptorSetLayoutCreateInfo, DESCRIPTOR_SET_LAYOUT_CREATE_INFO, .bindingCount = 2,
        .pBindings = LIST(VkDescriptorSetLayoutBinding, {0, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 1, VK_SHADER_STAGE_ALL},
            {1, VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, 1, VK_SHADER_STAGE_ALL})), NULL, &set_layout));
    OK(vkCreatePipelineLayout(device, INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1, .pSetLayouts = &set_layout,
        .pushConstantRangeCount = 1, .pPushConstantRanges = &range), NULL, &layout));
    begin();
    target = image_in(NULL, 0, 1), spare = image_in(NULL, 0, 1);
    readback = mapped_buffer(SIDE * SIDE * 4, VK_BUFFER_USAGE_TRANSFER_DST_BIT);
    cases[index].run();
}

void end_frame(uint32_t frame) {
    barrier();
    vkCmdCopyImageToBuffer(commands, target.handle, GENERAL, readback.handle, 1, &(VkBufferImageCopy){.imageSubresource = FIRST_LAYER, .imageExtent = {SIDE, SIDE, 1}});
    barrier();
    OK(vkEndCommandBuffer(commands));
    OK(vkQueueSubmit(queue, 1, INFO(VkSubmitInfo, SUBMIT_INFO, .pNext = submit_chain, .waitSemaphoreCount = !!submit_wait, .pWaitSemaphores = &submit_wait,
        .pWaitDstStageMask = LIST(VkPipelineStageFlags, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT), .commandBufferCount = 1, .pCommandBuffers = &commands), fence));
    if (while_waiting) while_waiting();
    OK(vkWaitForFences(device, 1, &fence, VK_TRUE, UINT64_MAX));
    OK(vkResetFences(device, 1, &fence));
    OK(vkInvalidateMappedMemoryRanges(device, 1, INFO(VkMappedMemoryRange, MAPPED_MEMORY_RANGE, .memory = readback.memory, .size = VK_WHOLE_SIZE)));
    char name[32];
    snprintf(name, sizeof name, "frame-%u.rgba", frame);
    FILE *file = fopen(name, "wb");
    fwrite(readback.words, 4, SIDE * SIDE, file);
    fclose(file);
    begin();
}

void barrier(void) {
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 1, INFO(VkMemoryBarrier, MEMORY_BARRIER,
        .srcAccessMask = VK_ACCESS_MEMORY_WRITE_BIT, .dstAccessMask = VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT), 0, NULL, 0, NULL);
}

void transition(VkImage image, VkImageLayout from, VkImageLayout to) {
    barrier();
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 0, NULL, 0, NULL, 1,
        INFO(VkImageMemoryBarrier, IMAGE_MEMORY_BARRIER, .oldLayout = from, .newLayout = to, .image = image, .subresourceRange = WHOLE_IMAGE));
    barrier();
}

/* The drivers under test have one memory type, which the host can reach. */
VkDeviceMemory allocate(VkDeviceSize size) {
    VkDeviceMemory memory;
    OK(vkAllocateMemory(device, INFO(VkMemoryAllocateInfo, MEMORY_ALLOCATE_INFO, .allocationSize = size,
        .pNext = INFO(VkMemoryAllocateFlagsInfo, MEMORY_ALLOCATE_FLAGS_INFO, .flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT)), NULL, &memory));
    return memory;
}

Buffer buffer_in(VkDeviceMemory memory, VkDeviceSize size, VkBufferUsageFlags usage) {
    Buffer buffer = {.memory = memory ? memory : allocate(size + 256)};
    OK(vkCreateBuffer(device, INFO(VkBufferCreateInfo, BUFFER_CREATE_INFO, .size = size, .usage = usage), NULL, &buffer.handle));
    OK(vkBindBufferMemory(device, buffer.handle, buffer.memory, 0));
    return buffer;
}

Buffer mapped_buffer(VkDeviceSize size, VkBufferUsageFlags usage) {
    Buffer buffer = buffer_in(NULL, size, usage);
    OK(vkMapMemory(device, buffer.memory, 0, VK_WHOLE_SIZE, 0, (void **)&buffer.words));
    return buffer;
}

VkDeviceAddress address_of(Buffer buffer) {
    return vkGetBufferDeviceAddress(device, INFO(VkBufferDeviceAddressInfo, BUFFER_DEVICE_ADDRESS_INFO, .buffer = buffer.handle));
}

Image image_in(VkDeviceMemory memory, VkImageCreateFlags flags, VkSampleCountFlagBits samples) {
    Image image = {.memory = memory ? memory : allocate(1 << 18)};
    OK(vkCreateImage(device, INFO(VkImageCreateInfo, IMAGE_CREATE_INFO, .flags = flags, .imageType = VK_IMAGE_TYPE_2D, .format = (VkFormat)FORMAT,
        .extent = {SIDE, SIDE, 1}, .mipLevels = 1, .arrayLayers = 1, .samples = samples, .usage = VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT
            | VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT), NULL, &image.handle));
    OK(vkBindImageMemory(device, image.handle, image.memory, 0));
    OK(vkCreateImageView(device, INFO(VkImageViewCreateInfo, IMAGE_VIEW_CREATE_INFO, .image = image.handle, .viewType = VK_IMAGE_VIEW_TYPE_2D,
        .format = (VkFormat)FORMAT, .subresourceRange = WHOLE_IMAGE), NULL, &image.view));
    transition(image.handle, VK_IMAGE_LAYOUT_UNDEFINED, GENERAL);
    return image;
}

VkDescriptorSet new_set(VkDescriptorSetLayout set_layout) {
    VkDescriptorPool pool;
    VkDescriptorSet set;
    OK(vkCreateDescriptorPool(device, INFO(VkDescriptorPoolCreateInfo, DESCRIPTOR_POOL_CREATE_INFO, .maxSets = 1, .poolSizeCount = 2,
        .pPoolSizes = LIST(VkDescriptorPoolSize, {VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 1}, {VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, 3})), NULL, &pool));
    OK(vkAllocateDescriptorSets(device, INFO(VkDescriptorSetAllocateInfo, DESCRIPTOR_SET_ALLOCATE_INFO, .descriptorPool = pool,
        .descriptorSetCount = 1, .pSetLayouts = &set_layout), &set));
    /* An older lavapipe reads descriptors that no shader uses. */
    vkUpdateDescriptorSets(device, 1, INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = set, .dstBinding = 1, .descriptorCount = 1,
        .descriptorType = VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, .pImageInfo = &(VkDescriptorImageInfo){sampler, spare.view, GENERAL}), 0, NULL);
    return set;
}

void bind_set(VkBuffer data, VkImageView picture) {
    VkDescriptorSet set = new_set(set_layout);
    VkWriteDescriptorSet writes[] = {
        *INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = set, .descriptorCount = 1, .descriptorType = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
            .pBufferInfo = &(VkDescriptorBufferInfo){data, 0, VK_WHOLE_SIZE}),
        *INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET, .dstSet = set, .dstBinding = 1, .descriptorCount = 1,
            .descriptorType = VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, .pImageInfo = &(VkDescriptorImageInfo){sampler, picture, GENERAL})};
    vkUpdateDescriptorSets(device, !!data + !!picture, writes + !data, 0, NULL);
    vkCmdBindDescriptorSets(commands, GRAPHICS, layout, 0, 1, &set, 0, NULL);
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, layout, 0, 1, &set, 0, NULL);
}

/* Each shader is compiled once, into the user's cache. */
VkShaderModuleCreateInfo compile(const char *stage, const char *text) {
    char glsl[8192], path[1024], command[4096];
    int computes = !strcmp(stage, "comp"), has_set = computes || !strcmp(stage, "frag");
    snprintf(glsl, sizeof glsl, "#version 460\n#extension GL_EXT_buffer_reference : enable\n#extension GL_EXT_buffer_reference_uvec2 : enable\n"
        "#extension GL_EXT_shader_explicit_arithmetic_types : enable\n%slayout(push_constant) uniform Block { uint stripe, colour; uvec2 extra; } pc;\n%s%s%s\n",
        strcmp(stage, "mesh") ? "" : "#extension GL_EXT_mesh_shader : enable\n", has_set && !computes ? "readonly " : "",
        has_set ? "layout(binding = 0) buffer Data { uint words[]; } data; layout(binding = 1) uniform sampler2D picture;\n" : "", text);
    uint64_t hash = 1;
    for (const char *letter = glsl; *letter; letter++) hash = (hash ^ *letter) * 0x100000001b3;
    snprintf(path, sizeof path, "%s/%016lx.%s.spv", getenv("XDG_CACHE_HOME"), hash, stage);
    if (access(path, R_OK)) {
        snprintf(command, sizeof command, "glslangValidator --target-env vulkan1.2 --stdin -S %s -o '%s.%d' >&2 && mv '%s.%d' '%s'", stage, path, getpid(), path, getpid(), path);
        FILE *compiler = popen(command, "w");
        fputs(glsl, compiler);
        OK(-abs(pclose(compiler)));
    }
    FILE *file = fopen(path, "rb");
    uint32_t *words = malloc(1 << 16);
    size_t size = fread(words, 1, 1 << 16, file);
    fclose(file);
    return *INFO(VkShaderModuleCreateInfo, SHADER_MODULE_CREATE_INFO, .codeSize = size, .pCode = words);
}

VkPipelineShaderStageCreateInfo stage(VkShaderStageFlagBits bit, const char *text) {
    const char *name = bit == VK_SHADER_STAGE_VERTEX_BIT ? "vert" : bit == VK_SHADER_STAGE_FRAGMENT_BIT ? "frag" : bit == VK_SHADER_STAGE_COMPUTE_BIT ? "comp" : "mesh";
    VkShaderModuleCreateInfo info = compile(name, text);
    VkShaderModule module;
    OK(vkCreateShaderModule(device, &info, NULL, &module));
    return *INFO(VkPipelineShaderStageCreateInfo, PIPELINE_SHADER_STAGE_CREATE_INFO, .stage = bit, .module = module, .pName = "main");
}

Recipe *recipe(const char *declarations, const char *colour) {
    static const VkFormat format = (VkFormat)FORMAT;
    char text[4096];
    snprintf(text, sizeof text, "%s\nlayout(location = 0) out vec4 result; void main() { result = unpackUnorm4x8(%s); }", declarations, colour);
    Recipe *it = malloc(sizeof *it);
    *it = (Recipe){
        .info = *INFO(VkGraphicsPipelineCreateInfo, GRAPHICS_PIPELINE_CREATE_INFO, .pNext = &it->rendering, .stageCount = 2, .pStages = it->stages,
            .pVertexInputState = &it->input, .pInputAssemblyState = &it->assembly, .pViewportState = &it->viewports,
            .pRasterizationState = &it->rasterization, .pMultisampleState = &it->samples, .pColorBlendState = &it->blend, .layout = layout),
        .stages = {stage(VK_SHADER_STAGE_VERTEX_BIT, STRIPE), stage(VK_SHADER_STAGE_FRAGMENT_BIT, text)},
        .rendering = *INFO(VkPipelineRenderingCreateInfo, PIPELINE_RENDERING_CREATE_INFO, .colorAttachmentCount = 1, .pColorAttachmentFormats = &format),
        .input = {VK_STRUCTURE_TYPE_PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO},
        .assembly = *INFO(VkPipelineInputAssemblyStateCreateInfo, PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO, .topology = VK_PRIMITIVE_TOPOLOGY_TRIANGLE_STRIP),
        .viewports = *INFO(VkPipelineViewportStateCreateInfo, PIPELINE_VIEWPORT_STATE_CREATE_INFO, .viewportCount = 1, .pViewports = &viewport, .scissorCount = 1, .pScissors = &area),
        .rasterization = *INFO(VkPipelineRasterizationStateCreateInfo, PIPELINE_RASTERIZATION_STATE_CREATE_INFO, .lineWidth = 1),
        .samples = *INFO(VkPipelineMultisampleStateCreateInfo, PIPELINE_MULTISAMPLE_STATE_CREATE_INFO, .rasterizationSamples = 1),
        .attachment = {VK_TRUE, VK_BLEND_FACTOR_ONE, VK_BLEND_FACTOR_ONE, VK_BLEND_OP_ADD, .colorWriteMask = 15},
        .blend = *INFO(VkPipelineColorBlendStateCreateInfo, PIPELINE_COLOR_BLEND_STATE_CREATE_INFO, .attachmentCount = 1, .pAttachments = &it->attachment)};
    return it;
}

/* The modules go at once, as in most engines. */
VkPipeline make(Recipe *it) {
    VkPipeline pipeline;
    OK(vkCreateGraphicsPipelines(device, NULL, 1, &it->info, NULL, &pipeline));
    for (uint32_t index = 0; index < it->info.stageCount; index++) vkDestroyShaderModule(device, it->info.pStages[index].module, NULL);
    return pipeline;
}

VkPipeline compute(const char *text) {
    VkPipeline pipeline;
    OK(vkCreateComputePipelines(device, NULL, 1, INFO(VkComputePipelineCreateInfo, COMPUTE_PIPELINE_CREATE_INFO, .layout = layout,
        .stage = stage(VK_SHADER_STAGE_COMPUTE_BIT, text)), NULL, &pipeline));
    return pipeline;
}

void begin_pass(Image image, VkAttachmentLoadOp load, VkRenderingFlags flags) {
    if (!(flags & VK_RENDERING_RESUMING_BIT)) barrier();
    vkCmdBeginRendering(commands, INFO(VkRenderingInfo, RENDERING_INFO, .flags = flags, .renderArea = area, .layerCount = 1, .colorAttachmentCount = 1,
        .pColorAttachments = INFO(VkRenderingAttachmentInfo, RENDERING_ATTACHMENT_INFO, .imageView = image.view, .imageLayout = GENERAL, .loadOp = load)));
}

void push(uint32_t stripe, uint32_t colour, uint64_t extra) {
    vkCmdPushConstants(commands, layout, VK_SHADER_STAGE_ALL, 0, 16, LIST(uint32_t, stripe, colour, extra, extra >> 32));
}

void paint(VkPipeline pipeline, uint32_t stripe, uint32_t colour) {
    if (pipeline) vkCmdBindPipeline(commands, GRAPHICS, pipeline);
    push(stripe, colour, 0);
    vkCmdDraw(commands, 4, 1, 0, 0);
}

void paint_all(VkPipeline pipeline) {
    begin_pass(target, VK_ATTACHMENT_LOAD_OP_CLEAR, 0);
    for (uint32_t stripe = 0; stripe < 7; stripe++) paint(pipeline, stripe, stripe);
    vkCmdEndRendering(commands);
}
