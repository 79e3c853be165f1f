/* Each case calls one wrapper from more stacks than a process may unwind. Then a new caller hands it a wrong struct. */
#include "harness.h"
#include <string.h>
#include <sys/mman.h>

#define APART __attribute__((noinline))
enum { STACKS = 1 << 16 };
struct Right { float gain, bias; };
struct Wrong { float bias, gain; };
static VkPipeline pipeline;

APART void draw_with(const void *constants, int spare) {
    volatile char scratch[16 * spare + 1];
    scratch[0] = 0;
    push_bytes(0, 8, constants);
    dispatch(pipeline);
    scratch[0] = 1;
}

APART static void quadtree(int depth) {
    struct Right right = {1, 2};
    if (depth) quadtree(depth - 1), quadtree(depth - 1), quadtree(depth - 1), quadtree(depth - 1);
    else draw_with(&right, 0);
    __asm__ volatile("");
}

APART static void frame_sizes(void) {
    struct Right right = {1, 2};
    for (int spare = 0; spare < STACKS; spare++) draw_with(&right, spare);
}

/* A just-in-time compiler's code has no unwind tables. */
APART static void generated_callers(void) {
    static struct Right right = {1, 2};
    unsigned char call[16] = {0x48, 0x83, 0xec, 0x08, 0xff, 0xd2, 0x48, 0x83, 0xc4, 0x08, 0xc3}; /* sub rsp, 8; call rdx; add rsp, 8; ret */
    char *code = mmap(NULL, STACKS * sizeof call, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int index = 0; index < STACKS; index++)
        ((void (*)(void *, int, void *))memcpy(code + index * sizeof call, call, sizeof call))(&right, 0, draw_with);
}

int main(int count, char **arguments) {
    start();
    pipeline = compute(layout, "", "float gain; float bias;", "pc.gain - pc.bias");
    if (!strcmp(arguments[1], "quadtree")) quadtree(8);
    if (!strcmp(arguments[1], "frame-sizes")) frame_sizes();
    if (!strcmp(arguments[1], "generated-callers")) generated_callers();
    struct Wrong wrong = {1, 2};
    draw_with(&wrong, 0); // => host-layout: Wrong bias
    submit();
}
