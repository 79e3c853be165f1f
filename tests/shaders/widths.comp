#version 450
// Members of 8, 16 and 64 bits.
// case: 1..2 4..6 10..12 16..32 35..36
#extension GL_EXT_shader_explicit_arithmetic_types : require
layout(push_constant) uniform Block {
    uint8_t unused;
    int8_t bias;
    uint16_t spare;
    float16_t gain;
    u16vec2 tile;
    uint64_t seed;
    double time;
    u8vec4 colour;
} pc;
layout(binding = 0) buffer Out { float a; };
void main() {
    a = float(pc.bias) + float(pc.gain) + float(pc.tile.y) + float(pc.seed) + float(pc.time) + float(pc.colour.w);
}
