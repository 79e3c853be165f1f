#version 450
// A six-sided gem: one triangle for each facet, coloured by instance.
layout(push_constant) uniform Object { mat4 model; };
layout(location = 0) flat out vec3 colour;

const vec3 PALETTE[4] = vec3[](vec3(0.95, 0.35, 0.35), vec3(0.95, 0.75, 0.25), vec3(0.3, 0.85, 0.5), vec3(0.35, 0.6, 1.0));

void main() {
    int facet = gl_VertexIndex / 3, corner = gl_VertexIndex % 3;
    float angle = radians(60.0) * float(facet + corner);
    vec2 position = corner == 0 ? vec2(0.0) : vec2(cos(angle), sin(angle));
    gl_Position = model * vec4(position, 0.0, 1.0);
    colour = PALETTE[gl_InstanceIndex % 4] * (1.0 - 0.09 * float(facet));
}
