// A seed for the `buffers` target, with each kind of type that a buffer can hold.
#version 460
#extension GL_EXT_buffer_reference2 : require
#extension GL_EXT_buffer_reference_uvec2 : require
#extension GL_EXT_shader_explicit_arithmetic_types : require

struct Light { vec3 colour; int kinds[2]; };
layout(constant_id = 0) const int COUNT = 3;
layout(buffer_reference) buffer Node;
layout(buffer_reference) buffer Spare { int numbers[]; };
layout(buffer_reference, buffer_reference_align = 8) buffer Node { Node next; uint64_t spare; double weight; };
layout(push_constant) uniform Block { Node first; uvec2 other; uint at; };
layout(binding = 0) uniform Scene { layout(row_major) mat2x3 turn; float16_t gain; Light fixed_[COUNT]; } scene;
layout(binding = 1) buffer Lights { Node last; float grid[2][3]; Light lights[]; } picked[2];

void main() {
    picked[1].lights[at].colour = scene.turn[0] * scene.fixed_[1].colour + float(first[at].next.weight);
    Spare(Node(other).spare).numbers[at] = int(picked[0].last.weight);
}
