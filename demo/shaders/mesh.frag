#version 450
layout(push_constant) uniform Material { layout(offset = 64) float opacity; };
layout(location = 0) flat in vec3 colour;
layout(location = 0) out vec4 result;

void main() {
    result = vec4(colour, opacity);
}
