/* Built twice, with FIRST and without, into libraries whose code is the same and whose types and lines differ. */
#include "harness.h"

#ifdef FIRST
void record(void) {
    struct Right { float gain, bias; } constants = {1, 2};
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof constants, &constants);
}
#else
void record(void) {
    struct Wrong { float bias, gain; } constants = {1, 2};
    vkCmdPushConstants(commands, layout, COMP, 0, sizeof constants, &constants); // => host-layout: Wrong bias
}
#endif
