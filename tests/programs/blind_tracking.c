/* A library to preload. It makes `PAGEMAP_SCAN` succeed and report no page, as some kernels do for a graphics card's mappings. */
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

int ioctl(int file, unsigned long request, uint64_t *argument) {
    enum { END = 3, WALK_END = 4 };
    if ((uint32_t)request != 0xc0606610) return syscall(SYS_ioctl, file, request, argument);
    argument[WALK_END] = argument[END];
    return 0;
}
