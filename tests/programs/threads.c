/* A right program for sanitizers to watch. Two threads share nothing but the device, and push structs with unset padding. */
#include "harness.h"
#include <pthread.h>
#include <stdlib.h>

struct Glow { float scale; _Alignas(16) float tint[3]; };
static VkPipeline pipeline;

static void *record(void *buffer) {
    for (int frame = 0; frame < 20; frame++) {
        vkDestroyPipelineLayout(device, layout_from(0, NULL, 0), NULL);
        vkBeginCommandBuffer(buffer, &(VkCommandBufferBeginInfo){VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO});
        vkCmdBindPipeline(buffer, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
        for (int draw = 0; draw < 8; draw++) {
            struct Glow local, *heap = malloc(sizeof *heap), *glow = draw < 4 ? &local : heap;
            glow->scale = glow->tint[0] = glow->tint[1] = glow->tint[2] = draw;
            vkCmdPushConstants(buffer, layout, COMP, 0, sizeof *glow, glow);
            vkCmdDispatch(buffer, 1, 1, 1);
            free(heap);
        }
        vkEndCommandBuffer(buffer);
    }
    return NULL;
}

int main(void) {
    pthread_t threads[2];
    VkCommandBuffer buffers[2];
    start();
    pipeline = compute(layout, "", "float scale; vec3 tint;", "pc.scale * length(pc.tint)");
    for (int index = 0; index < 2; index++) {
        VkCommandBufferAllocateInfo info = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, .commandBufferCount = 1};
        VkCommandPoolCreateInfo pool = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, .flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT};
        vkCreateCommandPool(device, &pool, NULL, &info.commandPool);
        vkAllocateCommandBuffers(device, &info, &buffers[index]);
    }
    for (int index = 0; index < 2; index++) pthread_create(&threads[index], NULL, record, buffers[index]);
    for (int index = 0; index < 2; index++) pthread_join(threads[index], NULL);
    vkQueueSubmit(queue, 1, &(VkSubmitInfo){VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 2, .pCommandBuffers = buffers}, NULL);
}
