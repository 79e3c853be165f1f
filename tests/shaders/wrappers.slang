// Slang 2025 wraps matrices and arrays in structs of its own.
// case: 20..24 40..44 84..88
// member: float2x3 across = [[1, 2, 3], [5, 6, 7]]
// member: float2x2 down = [[9, 11], [10, 12]]
// member: float[2] weights = [21, 22]
struct Params { row_major float2x3 across; column_major float2x2 down; row_major float2x3 unused; float weights[2]; };
[vk::push_constant] ConstantBuffer<Params> pc;
[vk::binding(0)] RWStructuredBuffer<float> results;
float pick(Params params) { return params.across[1].y + params.down[0][1] * params.weights[1]; }
[shader("compute")] [numthreads(1, 1, 1)]
void main() { results[0] = pick(pc); }
