/* A push whose pointer leads nowhere, before anything has been submitted. */
#include "harness.h"

int main(void) {
    start();
    vkCmdPushConstants(commands, layout, COMP, 0, 4, (void *)0x3f800000); // => bad-push: read
    submit();
}
