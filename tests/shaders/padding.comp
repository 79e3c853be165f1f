#version 450
// Padding after a vec3 and between array elements is not read, nor is a member that is only declared.
// case: 0..12 32..36 48..52 64..68 80..92 96..108 120..124
layout(push_constant, std140) uniform Block {
    vec3 position;
    vec4 unused;
    float weights[3];
    vec3 corners[2];
    vec4 colour;
} pc;
layout(binding = 0) buffer Out { vec3 a; float b; int i; };
void main() {
    a = pc.position + pc.corners[i];
    b = pc.weights[i] + pc.colour.z;
}
