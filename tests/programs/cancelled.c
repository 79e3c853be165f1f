/* A thread with a pending `pthread_cancel` makes each kind of call, and takes the cancellation only where it asks to. */
#include "harness.h"
#include <pthread.h>

static VkPipeline pipeline;
static int has_finished;

static void *render(void *unused) {
    float gain = 2;
    pthread_cancel(pthread_self());
    layout_from(0, NULL, 0);
    push_bytes(0, 4, &gain);
    dispatch(pipeline);
    submit();
    vkResetCommandBuffer(commands, 0);
    has_finished = 1;
    pthread_testcancel();
    return NULL;
}

int main(void) {
    pthread_t thread;
    void *result;
    start();
    pipeline = compute(layout, "", "float gain;", "pc.gain");
    pthread_create(&thread, NULL, render, NULL);
    pthread_join(thread, &result);
    return !has_finished || result != PTHREAD_CANCELED;
}
