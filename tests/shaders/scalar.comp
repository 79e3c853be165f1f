#version 450
// Scalar layout has no padding at all.
// case: 4..16 28..40 52..64 76..80
#extension GL_EXT_scalar_block_layout : require
layout(push_constant, scalar) uniform Block { float unused; vec3 origin; vec3 corners[2]; mat3 basis; float last; } pc;
layout(binding = 0) buffer Out { vec3 a; };
void main() { a = pc.origin + pc.corners[1] + pc.basis[1] * pc.last; }
