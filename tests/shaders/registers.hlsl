// HLSL's matrices are SPIR-V's, transposed.
// case: 4..8 20..24 36..40 52..56 64..76 80..84
// member: float4x4 world = [[1, 5, 9, 13], [2, 6, 10, 14], [3, 7, 11, 15], [4, 8, 12, 16]]
// member: float3 tint = [17, 18, 19]
struct Block { float4x4 world; float3 tint; float unused; uint index; };
[[vk::push_constant]] ConstantBuffer<Block> pc;
[[vk::binding(0)]] RWStructuredBuffer<float4> results;
[numthreads(1, 1, 1)]
void main() { results[pc.index & 1] = pc.world[1] + float4(pc.tint, 0); }
