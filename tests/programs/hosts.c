/* Host variables that disagree with their blocks, and ones that only seem to. */
#include "harness.h"
#include <alloca.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define CASE __attribute__((noinline)) static void
#define PUSH(offset, variable) vkCmdPushConstants(commands, layout, COMP, offset, sizeof(variable), &(variable))

CASE packed_matrix(void) {
    static const struct Sprite { float rotation[3][3]; } sprite = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
    PUSH(0, sprite); // => host-layout: Sprite rotation Pad
    run("mat3 rotation;", "determinant(pc.rotation)");
}

CASE packed_matrix_before_a_member(void) {
    struct Mesh { float model[4][3], tint[4], spare[4]; } mesh = {{{1}}, {1}};
    PUSH(0, mesh); // => host-layout: Mesh model Pad
    run("mat4x3 model; vec4 tint;", "length(pc.model * pc.tint)");
    struct Quad { float corners[4][3], spare[4]; } quad = {{{1}}};
    PUSH(0, quad); // => host-layout: Quad corners Pad
    run("vec3 corners[4];", "pc.corners[2].x");
}

/* The member that is read wrongly is not the one to change. */
CASE effects_of_another_member(void) {
    struct Stale { float radius, spare; } stale = {2};
    PUSH(0, stale); // => host-layout: Stale rebuild
    run("uint mode; float radius;", "pc.mode * pc.radius");
    struct Grown { float color[3], alpha, added, radius; } grown = {{1}, 1, 2, 3};
    PUSH(0, grown); // => host-layout: Grown rebuild
    run("vec4 color; float radius;", "pc.color.a * pc.radius");
    struct Short { uint16_t width, height; uint32_t spare; } small = {64, 48};
    PUSH(0, small); // => host-layout: Short Declare `width`
    run("uint width; uint height;", "float(pc.width * pc.height)");
    struct Mask { bool channels[4]; float spare[3]; } mask = {{true}, {1}};
    PUSH(0, mask); // => host-layout: Mask gives 16
    run("bvec4 channels;", "pc.channels.y ? 1.0 : 0.0");
}

CASE doubles_through_a_wrapper(void) {
    struct Blur { double radius, strength; } blur = {4, 0.5};
    push_bytes(0, sizeof blur, &blur); // => host-layout: Blur radius double
    run("float radius; float strength;", "pc.radius * pc.strength");
}

CASE integers_for_floats(void) {
    VkExtent2D window = {640, 480};
    PUSH(0, window); // => host-layout: VkExtent2D width Convert
    run("vec2 resolution;", "length(pc.resolution)");
}

/* Each object of a library's type or a vector's is a bug of its own, and so is each block that a struct doesn't fit. */
CASE general_types(void) {
    VkExtent2D window = {64, 48};
    PUSH(0, window); // => host-layout: VkExtent2D Convert
    run("float width; float height;", "pc.width / pc.height");
    struct Point { int x, y; } cursor = {3, 4}, touches[2] = {{5, 6}, {7, 8}};
    PUSH(0, cursor); // => host-layout: Point Convert
    run("vec2 mouse;", "length(pc.mouse)");
    PUSH(0, touches[0]); // => host-layout: Point Convert touches
    run("vec2 mouse;", "length(pc.mouse)");
    PUSH(0, touches[1]);
    run("vec2 mouse;", "length(pc.mouse)");
    struct Range { int low, high; } slices = {1, 8}, layers = {2, 6};
    PUSH(0, slices); // => host-layout: Range Declare
    run("vec2 depths;", "length(pc.depths)");
    PUSH(0, layers);
    run("vec2 depths;", "length(pc.depths)");
    PUSH(0, layers); // => host-layout: Range Declare
    run("vec2 heights;", "length(pc.heights)");
    struct View { VkExtent2D size; float zoom; } view = {{64, 48}, 2};
    PUSH(0, view); // => host-layout: Declare (hosts.c:
    run("vec2 size; float zoom;", "length(pc.size) * pc.zoom");
}

CASE one_byte_bool(void) {
    struct Toggle { float amount; bool enabled; } toggle = {0.5f, true};
    PUSH(0, toggle); // => host-layout: Toggle enabled 32
    run("float amount; bool enabled;", "pc.enabled ? pc.amount : 0");
}

CASE swapped_offsets(void) {
    float scale[2] = {2, 3}, translate[2] = {-1, -1};
    PUSH(8, scale);
    PUSH(0, translate); // => host-layout: translate uTranslate offset
    run("vec2 uScale; vec2 uTranslate;", "length(pc.uScale + pc.uTranslate)");
}

CASE array_of_structs(void) {
    struct Lamps { struct { float position[3]; } lamps[2]; float pad[2]; } lit = {{{{1, 2, 3}}, {{4, 5, 6}}}};
    PUSH(0, lit); // => host-layout: Lamps position
    dispatch(compute(layout, "struct Lamp { vec3 position; };", "Lamp lamps[2];", "length(pc.lamps[1].position)"));
    submit();
}

CASE defined_in_another_unit(void) {
    PUSH(0, far_settings); // => host-layout: Far slices
    run("uint slices; float nearPlane;", "pc.slices * pc.nearPlane");
}

/* The struct was never meant for this block, so only the layouts are at fault. */
CASE left_by_another_layout(void) {
    VkPipelineLayout other = layout_from(1, &(VkPushConstantRange){COMP, 0, 8}, 0);
    struct Tiles { uint32_t columns, rows; } tiles = {8, 8};
    vkCmdPushConstants(commands, other, COMP, 0, sizeof tiles, &tiles); // => incompatible-layout: layout
    run("vec2 jitter;", "length(pc.jitter)");
}

CASE aligned_stack_and_alloca(int bytes) {
    _Alignas(64) struct Wide { float gain, bias; } wide = {1, 2};
    memset(alloca(bytes), 0, bytes);
    PUSH(0, wide); // =>? host-layout: Wide bias
    run("float bias; float gain;", "pc.bias - pc.gain");
}

struct Fog { float color[4], near, far; };

CASE size_of_a_pointer(const struct Fog *fog) {
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof fog, fog); // => unset: Fog pointer
}

CASE short_under_other_names(void) {
    struct Toy { float time, res[2]; } toy = {1, {64, 48}};
    PUSH(0, toy); // => unset: Toy Align `res` multiple
    run("float time; vec2 resolution;", "pc.time * length(pc.resolution)");
    struct Padded { float time, pad[3]; } padded = {1};
    PUSH(0, padded); // => unset: Padded missing
    run("float time; vec3 sun;", "pc.time * length(pc.sun)");
}

CASE padded_matrix_pushed_short(void) {
    struct Padded { float rotation[12]; } padded = {{1}};
    vkCmdPushConstants(commands, layout, COMP, 0, 36, &padded); // => unset: Padded 48
    run("mat3 rotation;", "determinant(pc.rotation) + 1");
}

CASE address_of_a_pointer(const struct Fog *fog) {
    PUSH(0, fog); // =>? host-layout: fog pointer
    run("vec2 range;", "length(pc.range)");
}

CASE past_the_end(void) {
    float extent[2] = {640, 480};
    vkCmdPushConstants(commands, layout, COMP, 0, 16, extent); // => past-variable: extent
    run("vec2 extent;", "length(pc.extent)");
}

struct Material { char name[40]; struct Shine { float power; int32_t model; } shine; };

CASE on_the_heap(struct Material *material) {
    push_bytes(0, sizeof material->shine, &material->shine); // => host-layout: Shine model
    run("float power; float model;", "pc.power * pc.model");
    free(material);
}

CASE other_spellings(void) {
    struct { float m[12], x, y, z, pad; int32_t count; uint8_t rgba[4]; uint64_t seed; uint16_t low, high; uint32_t a : 8, b : 8; } all = {
        {1}, 1, 2, 3, 0, 4, {0, 0, 128, 63}, 7, 1, 2, 3, 4};
    PUSH(0, all);
    run("mat3 model; vec3 eye; layout(offset = 64) uint lights; float color; uvec2 seed; uint pair; uint b;",
        "determinant(pc.model) + length(pc.eye) + pc.lights + pc.color + length(pc.seed) + pc.pair + pc.b");
    PUSH(0, all.count);
    run("uint lights;", "pc.lights");
    struct { float basis[3][4], origin[4]; } affine = {{{1}}, {2}};
    PUSH(0, affine);
    run("mat4x3 model;", "length(pc.model * vec4(1))");
}

CASE names_inside_structs(void) {
    struct { VkExtent2D screen; float thickness; } line = {{64, 48}, 2};
    PUSH(0, line);
    run("uvec2 screen; float width;", "pc.screen.x * pc.width");
    struct { float position[4], lamp[4]; } places = {{1}, {2}};
    PUSH(0, places);
    dispatch(compute(layout, "struct Light { vec4 position; };", "vec4 eye; Light light;", "length(pc.eye - pc.light.position)"));
    submit();
    struct Wrapped { float time; struct { float near, far; } planes; } wrapped = {1, {2, 3}};
    PUSH(0, wrapped); // => host-layout: Wrapped planes.far
    run("float time; float far; float near;", "pc.time * (pc.far - pc.near)");
}

CASE untyped_storage(void) {
    struct Grade { float lift, gamma[3]; } grade = {1, {2, 3, 4}};
    unsigned char bytes[32] = {0};
    uint32_t words[2] = {0x3f800000, 0};
    union { float real; int whole; } either = {.whole = 3};
    memcpy(bytes, &grade.lift, 4);
    memcpy(bytes + 16, grade.gamma, 12);
    PUSH(0, bytes);
    PUSH(32, words);
    PUSH(40, either);
    run("float lift; vec3 gamma; vec2 scroll; int whole;", "pc.lift + length(pc.gamma) + length(pc.scroll) + pc.whole");
}

CASE casts_on_purpose(void) {
    float slots[4] = {0.5f, 0, 0, 0};
    struct { uint32_t bits; float packed; } raw = {0x3f000000, 1};
    memcpy(&slots[1], &(uint32_t){7}, 4);
    PUSH(0, slots);
    PUSH(16, raw);
    run("float weight; uint index; uint none; uint spare; float half_way; uint packed;",
        "pc.weight + pc.index + pc.none + pc.half_way + uintBitsToFloat(pc.packed)");
}

CASE one_name_for_two_members(void) {
    for (volatile int index = 0; index < 2; index++) {
        float color[4] = {index, 1, 1, 1};
        PUSH(16 * index, color);
    }
    run("vec4 base; vec4 color;", "length(pc.base + pc.color)");
}

CASE sizes_known_at_run_time(int count) {
    float weights[count];
    static struct Tail { uint32_t length; float items[]; } tail = {3, {1, 2, 3}};
    memset(weights, 0, sizeof weights);
    push_bytes(0, sizeof weights, weights);
    push_bytes(16, 16, &tail);
    push_bytes(32, 8, &(struct { float a, b; }){1, 2});
    run("vec4 weights; uint count; float items[3]; vec2 pair;", "length(pc.weights) + pc.count + pc.items[2] + pc.pair.y");
}

/* An optimiser gives both structs one slot, and merges the two calls. */
CASE merged_calls(int pass) {
    if (pass % 2) {
        struct Forward { float first, second; } forward = {4, 0.5f};
        PUSH(0, forward);
    } else {
        struct Backward { float second, first; } backward = {3, 7};
        PUSH(0, backward);
    }
}

struct Left { float first, second; };
struct Right { float second, first; };

/* One call pushes from objects of two types on the heap. */
CASE either_object(struct Left *left, struct Right *right, int pass) {
    push_bytes(0, 8, pass % 2 ? (void *)left : (void *)right);
    run(pass % 2 ? "float first; float second;" : "float second; float first;", "pc.first - pc.second");
    left->first = right->first;
}

CASE deep(int depth, const struct Left *left) {
    if (depth) deep(depth - 1, left), deep(depth / 4, left); else push_bytes(0, sizeof *left, left);
    __asm__ volatile("");
}

int main(int count, char **arguments) {
    struct Fog fog = {{0.5f, 0.5f, 0.6f, 1}, 1, 90};
    struct Material *material = malloc(sizeof *material);
    struct Left *left = calloc(1, sizeof *left), many[40] = {0};
    struct Right *right = calloc(1, sizeof *right);
    material->shine = (struct Shine){8, 2};
    start();
    packed_matrix();
    effects_of_another_member();
    packed_matrix_before_a_member();
    doubles_through_a_wrapper();
    integers_for_floats();
    general_types();
    one_byte_bool();
    swapped_offsets();
    array_of_structs();
    defined_in_another_unit();
    left_by_another_layout();
    aligned_stack_and_alloca(100 * count);
    size_of_a_pointer(&fog);
    run("vec4 color; float near; float far;", "length(pc.color) / (pc.far - pc.near)");
    short_under_other_names();
    padded_matrix_pushed_short();
    address_of_a_pointer(&fog);
    past_the_end();
    on_the_heap(material);
    other_spellings();
    names_inside_structs();
    untyped_storage();
    casts_on_purpose();
    one_name_for_two_members();
    sizes_known_at_run_time(3 + count);
    for (volatile int pass = 0; pass < 4; pass++) {
        merged_calls(pass);
        run(pass % 2 ? "float first; float second;" : "float second; float first;", "pc.first - pc.second");
        either_object(left, right, pass);
    }
    VkPipeline pipeline = compute(layout, "", "float first; float second;", "pc.first - pc.second");
    for (int index = 0; index < 40; index++) deep(index % 10, &many[index]), dispatch(pipeline);
    submit();
}
