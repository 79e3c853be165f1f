/* Frees a secret, and then submits with mapped memory that the driver has put where the secret was. */
#include "harness.h"
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(void) {
    enum { SIZE = 1 << 15 };
    VkBuffer buffer;
    VkDeviceMemory memory;
    char *mapped;
    mallopt(M_TRIM_THRESHOLD, 1 << 30);
    start();
    vkCreateBuffer(device, &(VkBufferCreateInfo){VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = SIZE, .usage = VK_BUFFER_USAGE_TRANSFER_SRC_BIT}, NULL, &buffer);
    char *secrets[64];
    for (int index = 0; index < 64; index++) secrets[index] = malloc(2 * SIZE);
    for (int index = 0; index < 64; index++)
        for (int at = 0; at < 2 * SIZE; at += 8) memcpy(secrets[index] + at, "hunter22", 8);
    for (int index = 0; index < 64; index++) free(secrets[index]);
    vkAllocateMemory(device, &(VkMemoryAllocateInfo){VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, .allocationSize = SIZE}, NULL, &memory);
    vkBindBufferMemory(device, buffer, memory, 0);
    vkMapMemory(device, memory, 0, SIZE, 0, (void **)&mapped);
    puts(memchr(mapped, 'h', SIZE) ? "the driver reused it" : "it is clean");
    memcpy(mapped + 64, "vertices", 8);
    vkUnmapMemory(device, memory);
    submit();
}
