/* Loads, calls and unloads each library that it is given, within one recording, as a game that reloads its code does.
   An argument with a space in it is a command to run in between. */
#include "harness.h"
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int count, char **libraries) {
    start();
    VkPipeline pipeline = compute(layout, "", "float gain; float bias;", "pc.gain - pc.bias");
    for (int index = 1; index < count; index++) {
        if (strchr(libraries[index], ' ') && !system(libraries[index])) continue;
        void *library = dlopen(libraries[index], RTLD_NOW);
        void (*record)(void) = dlsym(library, "record");
        printf("%p\n", record);
        /* The layer comes to expect the same call again. */
        for (int call = 0; call < 6; call++) record();
        dispatch(pipeline);
        dlclose(library);
    }
    submit();
}
