/* Makes each kind of call on a fiber whose stack is painted, and prints how many bytes of it the call took. */
#include "harness.h"
#include <stdio.h>
#include <string.h>
#include <ucontext.h>

static VkPipeline pipeline;
static VkPipelineLayout made;
static float gain = 2;

static void create_layout(void) {
    vkCreatePipelineLayout(device, &(VkPipelineLayoutCreateInfo){VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO}, NULL, &made);
}
static void destroy_layout(void) { vkDestroyPipelineLayout(device, made, NULL); }
static void push(void) { push_bytes(0, 4, &gain); }
static void push_outside_recording(void) { vkEndCommandBuffer(commands), push(); }
static void bind_and_dispatch(void) { dispatch(pipeline); }
static void end(void) {
    for (int call = 0; call < 30000; call++) vkCmdDispatch(commands, call, 0, 0);
    vkEndCommandBuffer(commands);
}
static void queue_submit(void) {
    vkQueueSubmit(queue, 1, &(VkSubmitInfo){VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &commands}, NULL);
}
static void reset(void) { vkResetCommandBuffer(commands, 0); }
static void begin(void) { vkBeginCommandBuffer(commands, &(VkCommandBufferBeginInfo){VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO}); }

static void measure(const char *name, void (*call)(void)) {
    static char stack[1 << 18];
    ucontext_t home, fiber;
    memset(stack, 0x5a, sizeof stack);
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack}, fiber.uc_link = &home;
    makecontext(&fiber, call, 0);
    swapcontext(&home, &fiber);
    size_t untouched = 0;
    while (stack[untouched] == 0x5a) untouched++;
    printf("%s %zu\n", name, sizeof stack - untouched);
}
#define MEASURE(call) measure(#call, call)

int main(void) {
    start();
    pipeline = compute(layout, "", "float gain;", "pc.gain");
    MEASURE(create_layout), MEASURE(destroy_layout), MEASURE(push), MEASURE(bind_and_dispatch), MEASURE(end), MEASURE(queue_submit);
    MEASURE(reset), MEASURE(begin), MEASURE(push_outside_recording);
}
