/* Calls that are like the ones before them in all but one thing. Each dispatch prints the verdict that it must get. */
#include "harness.h"
#include <alloca.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

struct Right { float gain, bias; };
struct Wrong { float bias, gain; };
static VkPipeline pipeline;
static int depth, padding;

/* Enough for the layer to expect the same again. */
enum { TIMES = 6 };

static void push(const void *bytes, const char *verdict) {
    push_bytes(0, 8, bytes);
    dispatch(pipeline);
    puts(verdict);
}

/* The padding spreads the frames over pages. A frame that also aligns the stack anew has the most words to check. */
static void descend(int levels, const void *bytes, const char *verdict) {
    _Alignas(ALIGNMENT) volatile char aligned = 0;
    *(volatile char *)alloca(padding + 1) = aligned;
    if (levels) descend(levels - 1, bytes, verdict);
    else push(bytes, verdict);
}

/* The two have their variables at one address, so only a return address tells them apart. */
static void right(void) {
    struct Right constants = {1, 2};
    descend(depth, &constants, "valid");
}

static void wrong(void) {
    struct Wrong constants = {1, 2};
    descend(depth, &constants, "warning");
}

static void *take_turns(void *unused) {
    for (int call = 0; call < 3 * TIMES; call++) (call / TIMES == 1 ? wrong : right)();
    return NULL;
}

int main(void) {
    start();
    pipeline = compute(layout, "", "float gain; float bias;", "pc.gain - pc.bias");
    for (padding = 0; padding < 4000; padding += 1500)
        for (depth = 0; depth < 20; depth++) take_turns(NULL);

    /* The frame that differs lies far up the stack. */
    depth = 1, padding = 1 << 20;
    take_turns(NULL);

    /* The same stack at more addresses than the layer keeps, each of which is gone by the next call. */
    depth = 3, padding = 0;
    enum { THREADS = 100, STACK = 1 << 20 };
    char *stacks = mmap(NULL, THREADS * STACK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int index = 0; index < THREADS; index++) {
        pthread_t thread;
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstack(&attributes, stacks + index * STACK, STACK - index * 64);
        pthread_create(&thread, &attributes, take_turns, NULL);
        pthread_join(thread, NULL);
        mprotect(stacks + index * STACK, STACK, PROT_NONE);
    }

    /* The same stack with another variable. */
    static struct Right one = {1, 2};
    static struct Wrong other = {1, 2};
    for (int call = 0; call < 3 * TIMES; call++)
        push(call / TIMES == 1 ? (void *)&other : &one, call / TIMES == 1 ? "warning" : "valid");
    submit();
}
