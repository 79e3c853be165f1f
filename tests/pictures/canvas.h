/* One device, one colour target, and pipelines that paint stripes. Each helper ends the program if a call fails. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define OK(call) ((call) < 0 ? (fprintf(stderr, "%s failed\n", #call), exit(2)) : (void)0)
#define INFO(type, name, ...) (&(type){.sType = VK_STRUCTURE_TYPE_##name, __VA_ARGS__})
#define CALL(name) ((PFN_##name)vkGetDeviceProcAddr(device, #name))
#define LIST(type, ...) (type[]){__VA_ARGS__}
#define EACH_FRAME for (uint32_t frame = 1; frame <= 3; end_frame(frame++))

/* `extensions` are separated by spaces. All of their features are turned on. */
#define CASE(name, extensions) \
    static void name(void); \
    __attribute__((constructor)) static void add_##name(void) { add_case(#name, extensions, name); } \
    static void name(void)
void add_case(const char *name, const char *extensions, void (*run)(void));

enum { SIDE = 32, FORMAT = VK_FORMAT_R8G8B8A8_UNORM };
#define GENERAL VK_IMAGE_LAYOUT_GENERAL
#define GRAPHICS VK_PIPELINE_BIND_POINT_GRAPHICS
#define WHOLE_IMAGE ((VkImageSubresourceRange){VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1})
#define FIRST_LAYER ((VkImageSubresourceLayers){VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1})

typedef struct { VkBuffer handle; VkDeviceMemory memory; uint32_t *words; } Buffer;
typedef struct { VkImage handle; VkImageView view; VkDeviceMemory memory; } Image;

extern VkPhysicalDevice gpu;
extern VkDevice device;
extern VkQueue queue;
extern VkCommandPool pool;
extern VkCommandBuffer commands;
extern Image target;
extern VkSampler sampler;
/* The block `pc` has `uint stripe, colour; uvec2 extra`. The one set has `data.words[]` at 0, and `picture` at 1. */
extern VkPipelineLayout layout;
extern VkDescriptorSetLayout set_layout;
extern const VkPushConstantRange range;
/* What the next submit chains, and what runs between it and the wait for it. */
extern const void *submit_chain;
extern VkSemaphore submit_wait;
extern void (*while_waiting)(void);

/* Reads the target back, submits, and begins the command buffer anew. */
void end_frame(uint32_t frame);
void barrier(void);
void transition(VkImage image, VkImageLayout from, VkImageLayout to);

VkDeviceMemory allocate(VkDeviceSize size);
/* With a null `memory`, it gets its own. */
Buffer buffer_in(VkDeviceMemory memory, VkDeviceSize size, VkBufferUsageFlags usage);
Buffer mapped_buffer(VkDeviceSize size, VkBufferUsageFlags usage);
VkDeviceAddress address_of(Buffer buffer);
/* It can be drawn to, sampled and copied, and is in the general layout. */
Image image_in(VkDeviceMemory memory, VkImageCreateFlags flags, VkSampleCountFlagBits samples);
VkDescriptorSet new_set(VkDescriptorSetLayout set_layout);
/* Binds a new set with those of the two that aren't null. */
void bind_set(VkBuffer data, VkImageView picture);

/* GLSL that follows the declarations of `pc`, and for a fragment or compute shader those of the set. */
VkShaderModuleCreateInfo compile(const char *stage, const char *text);
VkPipelineShaderStageCreateInfo stage(VkShaderStageFlagBits bit, const char *text);
extern const char *const STRIPE;

/* A pipeline's create info with its parts, for a case to change. */
typedef struct {
    VkGraphicsPipelineCreateInfo info;
    VkPipelineShaderStageCreateInfo stages[2];
    VkPipelineRenderingCreateInfo rendering;
    VkPipelineVertexInputStateCreateInfo input;
    VkPipelineInputAssemblyStateCreateInfo assembly;
    VkPipelineViewportStateCreateInfo viewports;
    VkPipelineRasterizationStateCreateInfo rasterization;
    VkPipelineMultisampleStateCreateInfo samples;
    VkPipelineColorBlendAttachmentState attachment;
    VkPipelineColorBlendStateCreateInfo blend;
} Recipe;
extern const VkViewport viewport;
extern const VkRect2D area;

/* The stripes get `colour`, a `uint` expression of four bytes. It is added to what the target holds. */
Recipe *recipe(const char *declarations, const char *colour);
VkPipeline make(Recipe *recipe);
VkPipeline compute(const char *text);

void begin_pass(Image image, VkAttachmentLoadOp load, VkRenderingFlags flags);
void push(uint32_t stripe, uint32_t colour, uint64_t extra);
/* A null pipeline leaves the bound one. */
void paint(VkPipeline pipeline, uint32_t stripe, uint32_t colour);
/* Clears the target, and paints each stripe but the last with its number as the pushed colour. */
void paint_all(VkPipeline pipeline);
