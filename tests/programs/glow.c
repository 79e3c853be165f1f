#include "harness.h"

struct Glow { float scale, tint[3], fade, unused[3]; };

static void draw_glow(void) {
    struct Glow glow = {.scale = 2, .tint = {1, 0.5f, 0.25f}, .fade = 0.75f};
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof glow, &glow); // => host-layout: Glow tint
    run("float scale; vec3 tint; float fade;", "pc.scale * length(pc.tint) * pc.fade");
}

int main(void) {
    start();
    draw_glow();
}
