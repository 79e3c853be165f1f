#version 450
// Nested structs, by constant and by dynamic index, and loaded whole. A dynamic component reads the whole vector.
// case: 16..20 48..52 64..68 72..80 96..112
struct Falloff { float near; vec2 curve; };
struct Light { vec3 colour; Falloff falloff; };
layout(push_constant) uniform Block { Light lights[2]; Falloff fog; vec4 unused; vec4 lanes; } pc;
layout(binding = 0) buffer Out { float a; Falloff b; int i; };
void main() {
    a = pc.lights[i].falloff.near + pc.lanes[i];
    b = pc.fog;
}
