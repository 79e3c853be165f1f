/* Dispatches with its number, and starts itself again in the same process until that is 3. */
#include "harness.h"
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **arguments) {
    uint32_t number = atoi(arguments[1]);
    start();
    push_bytes(0, 4, &number);
    run("uint number;", "pc.number");
    if (number < 3) execl(arguments[0], arguments[0], (char[]){'1' + number, 0}, NULL);
}
