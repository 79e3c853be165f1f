/* One device and one command buffer, with pipelines that are made from GLSL text. */
#include <stdint.h>
#include <vulkan/vulkan.h>
#ifdef __cplusplus
extern "C" {
#endif

#define VERT VK_SHADER_STAGE_VERTEX_BIT
#define FRAG VK_SHADER_STAGE_FRAGMENT_BIT
#define COMP VK_SHADER_STAGE_COMPUTE_BIT

extern VkInstance instance;
extern VkPhysicalDevice gpu;
extern VkDevice device;
extern VkQueue queue;
extern VkCommandBuffer commands;
/* It has one compute range, of 128 bytes. */
extern VkPipelineLayout layout;

void start(void);
/* Submits the command buffer and begins it anew, which empties the bank. */
void submit(void);

VkPipelineLayout layout_from(uint32_t range_count, const VkPushConstantRange *ranges, uint32_t set_count);
/* A set for any set number of such a layout. Its binding 0 is a storage buffer. */
VkDescriptorSet storage_set(void);

/* `members` is the inside of the block `pc`, and `reads` is a float expression. */
VkPipeline compute(VkPipelineLayout layout, const char *declarations, const char *members, const char *reads);
VkPipeline graphics(VkPipelineLayout layout, const char *vertex_members, const char *vertex_reads, const char *fragment_members, const char *fragment_reads);
void dispatch(VkPipeline pipeline);
void draw(VkPipeline pipeline, uint32_t vertices, uint32_t instances);
/* Dispatches such a shader with `layout`, and submits. */
void run(const char *members, const char *reads);
/* Pushes through `layout`, as an engine's wrapper does. */
void push_bytes(uint32_t offset, uint32_t size, const void *bytes);

/* A variable that no calling unit defines. */
struct Far { float near_plane; uint32_t slices; };
extern struct Far far_settings;

#ifdef __cplusplus
}
#endif
