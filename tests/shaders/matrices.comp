#version 450
// A column-major mat3's columns are padded, and a row-major matrix's column is scattered.
// case: 0..12 16..28 32..44 52..56 68..72 84..88 104..112 124..128
layout(push_constant) uniform Block {
    mat3 normal;
    layout(row_major) mat4x3 world;
    mat2 spin;
    layout(row_major) mat2 skew;
} pc;
layout(binding = 0) buffer Out { vec3 a; vec3 b; vec2 c; float d; };
void main() {
    a = pc.normal * a;
    b = pc.world[1];
    c = pc.spin[1];
    d = pc.skew[1][1];
}
