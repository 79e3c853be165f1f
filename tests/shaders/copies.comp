#version 450
// A load is not a use: values are followed through copies, swizzles, products, arguments and results.
// case: 0..12 16..20 36..40 48..52 56..60 64..68 72..80
struct Params { vec4 colour; float gain; float spare; };
layout(push_constant) uniform Block { Params params; vec4 first; vec4 second; mat2 turn; } pc;
layout(binding = 0) buffer Out { float results[4]; };
vec4 same(vec4 value) { return value; }
void split(Params params, out float gain, out float spare) { gain = params.gain; spare = params.spare; }
void main() {
    Params copy = pc.params;
    copy.colour.w = 1;
    float gain, spare;
    split(copy, gain, spare);
    results[0] = length(copy.colour) * gain;
    results[1] = same(pc.first).y + (same(pc.second) * 2).x;
    vec2 sum = vec2(0);
    for (int i = 0; i < int(results[3]); i++) sum += pc.second.zw;
    results[2] = sum.x + (pc.turn * vec2(results[3], 1)).x * 0.5 + pc.turn[1].y * results[3];
}
