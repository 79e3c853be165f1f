#version 450
// Lengths and indices come from specialization constants, and from operations on them.
// case: 4..8 24..28 32..44
// case +constants=0:5: 4..8 24..28 32..68
// case +constants=1:0,2:0: 0..4 16..20 32..44
// case +constants=0:1,1:3: 12..16 28..36
layout(constant_id = 0) const int COUNT = 2;
layout(constant_id = 1) const uint LANE = 1;
layout(constant_id = 2) const bool FAR = true;
const int LENGTH = COUNT * 2 - 1;
const uint PICK = FAR ? (LANE >> 1) + 2 : 0;
layout(push_constant) uniform Block { float first[4]; float second[4]; float taps[LENGTH]; } pc;
layout(binding = 0) buffer Out { float a; int i; };
void main() { a = pc.first[LANE] + pc.second[PICK] + pc.taps[i]; }
