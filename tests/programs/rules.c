/* The rules that need no host type, each broken and nearly broken. */
#include "harness.h"

#define CASE __attribute__((noinline)) static void
#define RANGE(...) 1, &(VkPushConstantRange){__VA_ARGS__}

static const uint32_t zeros[32];

CASE blocks_and_ranges(void) {
    VkPipelineLayout small = layout_from(RANGE(COMP, 0, 16), 0); // => block-past-range: debug
    compute(small, "", "vec4 color; vec4 debug;", "length(pc.color)");
    compute(small, "", "vec4 color; vec4 never_used;", "0");
    compute(small, "layout(constant_id = 0) const int COUNT = 4;", "float fits[COUNT];", "pc.fits[0]");
    VkPipelineLayout bare = layout_from(0, 0, 0); // => out-of-range: gain 01795
    vkCmdPushConstants(commands, bare, COMP, 0, 4, zeros);
    dispatch(compute(bare, "", "float gain;", "pc.gain"));
    submit();
}

CASE sets(void) {
    VkPipelineLayout own = layout_from(RANGE(COMP, 0, 4), 2), same = layout_from(RANGE(COMP, 0, 4), 2), other = layout_from(RANGE(COMP, 0, 64), 2);
    VkDescriptorSet set = storage_set();
    const char *first = "layout(set = 0, binding = 0) buffer Scene { float exposure; };";
    vkCmdPushConstants(commands, own, COMP, 0, 4, zeros);
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, same, 0, 1, &set, 0, 0);
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, other, 0, 1, &set, 0, 0);
    dispatch(compute(own, first, "float gain;", "exposure * pc.gain"));
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, other, 1, 1, &set, 0, 0); // => incompatible-set: disturbed
    dispatch(compute(own, first, "float gain;", "pc.gain"));
    dispatch(compute(own, first, "float gain;", "exposure + pc.gain"));
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, other, 0, 1, &set, 0, 0); // => incompatible-set: bound
    dispatch(compute(own, first, "float gain;", "exposure - pc.gain"));
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, own, 0, 1, &set, 0, 0);
    dispatch(compute(own, first, "float gain;", "exposure / pc.gain"));
    submit();
}

CASE stages(void) {
    VkPipelineLayout both = layout_from(RANGE(VERT | FRAG, 0, 128), 0);
    vkCmdPushConstants(commands, both, VERT | FRAG, 0, sizeof zeros, zeros);
    draw(graphics(both, "mat4 model;", "determinant(pc.model)", "vec4 color;", "pc.color.r"), 1, 1); // the shader's line is blamed
    draw(graphics(both, "vec4 tint;", "pc.tint.x", "vec4 color;", "pc.color.r"), 1, 1);
    draw(graphics(both, "mat4 model;", "determinant(pc.model)", "vec4 model;", "pc.model.r"), 1, 1);
    draw(graphics(both, "float lanes[4];", "pc.lanes[gl_InstanceIndex]", "float lanes[4];", "0"), 3, 1);
    draw(graphics(both, "float quads[4];", "pc.quads[gl_VertexIndex / 6]", "float quads[4];", "0"), 6, 2);
    draw(graphics(both, "float copies[4];", "pc.copies[gl_InstanceIndex]", "float copies[4];", "0"), 1, 2);
    submit();
}

CASE indices(void) {
    push_bytes(0, sizeof zeros, zeros);
    dispatch(compute(layout, "layout(local_size_x = 4) in;", "float weights[4];", "pc.weights[gl_LocalInvocationIndex]"));
    dispatch(compute(layout, "layout(local_size_x = 1) in;", "float alone[4];", "pc.alone[gl_LocalInvocationIndex]"));
    dispatch(compute(layout, "layout(local_size_x = 4) in;", "float groups[4];", "pc.groups[gl_WorkGroupID.x]"));
    dispatch(compute(layout, "layout(local_size_x = 4) in;", "float copied[4];", "0; float own[4] = pc.copied; sink = own[gl_LocalInvocationIndex]"));
    submit();
}

CASE overlapping_ranges(void) {
    VkPipelineLayout overlapping = layout_from(2, (VkPushConstantRange[]){{VERT, 0, 64}, {FRAG, 0, 16}}, 0);
    vkCmdPushConstants(commands, overlapping, FRAG, 0, 16, zeros); // => bad-push: overlap overwrite
    submit();
}

CASE odd_values(void) {
    static const uint32_t words[] = {4, 0x3f800000};
    push_bytes(0, sizeof words, words);
    run("float radius; float gain;", "pc.radius * pc.gain");
    push_bytes(0, sizeof words, words);
    run("float taken_as_bits; float gain;", "floatBitsToUint(pc.taken_as_bits) * pc.gain");
}

int main(void) {
    start();
    blocks_and_ranges();
    sets();
    stages();
    indices();
    overlapping_ranges();
    odd_values();
}
