/* The program starts in assembly, which calls C with a string and an argument on the stack. */
#include <stdio.h>

int show(const char *from, int a, int b, int c, long d) {
    printf("%d %d %d %ld 5 from %s\n", a, b, c, d, from);
    return c;
}
