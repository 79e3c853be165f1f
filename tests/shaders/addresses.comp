#version 450
// An integer becomes an address through a local, an argument, a sum or its two halves. An offset is no address, and
// neither is either of two addends that could both be one.
// case: 8..72
// addresses: 8 24 32 48
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_buffer_reference_uvec2 : require
#extension GL_EXT_shader_explicit_arithmetic_types_int64 : require
layout(buffer_reference) buffer Item { float x; };
layout(push_constant) uniform Block {
    uint64_t unused; uint64_t items; uint64_t index; uint64_t argument; uint low, high; uint64_t count; uvec2 pair; uint64_t one, other;
} pc;
layout(binding = 0) buffer Out { float result; };
float at(uint64_t address) { return Item(address + 4).x; }
void main() {
    if (result != 1e30) return;
    uint64_t base = pc.items;
    result = Item(base + pc.index * 16).x + at(pc.argument) + Item(packUint2x32(uvec2(pc.low, pc.high))).x + float(pc.count)
        + Item(pc.pair).x + Item(pc.one + pc.other).x;
}
