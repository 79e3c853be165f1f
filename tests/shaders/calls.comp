#version 450
// Reads count through the whole call tree, in any branch.
// case: 0..4 8..16
layout(push_constant) uniform Block { float a; float unused; float b; uint mode; } pc;
layout(binding = 0) buffer Out { float result; };
float inner() { return pc.b; }
float outer(float x) { return pc.mode == 7 ? inner() : x; }
float never() { return pc.unused; }
void main() { result = outer(pc.a); }
