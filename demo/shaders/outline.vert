#version 450
// A ring of 32 segments. `ring` holds its centre, its radius and the picture's aspect ratio.
layout(push_constant) uniform Outline { layout(offset = 48) vec4 ring; };

void main() {
    int corner = gl_VertexIndex % 6 % 3 + gl_VertexIndex % 6 / 3;
    float angle = radians(360.0 / 32.0) * float(gl_VertexIndex / 6 + corner / 2);
    float radius = ring.z * (corner % 2 == 0 ? 1.0 : 1.12);
    gl_Position = vec4(ring.xy + radius * vec2(cos(angle) / ring.w, sin(angle)), 0.0, 1.0);
}
