// naga wraps the block in another struct.
// case: 0..12 48..64 84..88
// case +entry=second: 12..16 96..108 112..124
struct Block { tint: vec3f, gain: f32, model: mat4x4f, lanes: vec4f, corners: mat2x3f }
var<immediate> pc: Block;
@group(0) @binding(0) var<storage, read_write> results: array<vec4f, 2>;

fn column() -> vec4f { return pc.model[2]; }

@compute @workgroup_size(1)
fn main() { results[0] = column() + vec4f(pc.tint, pc.lanes.y); }

@compute @workgroup_size(1)
fn second(@builtin(local_invocation_index) i: u32) { results[0] = vec4f(pc.corners[i], pc.gain); }
