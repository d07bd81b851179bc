/* The half that stays C. With -DWHOLE it has the other too. */
#include <stdio.h>

#include "library.h"
#ifdef WHOLE
#include "library.c"
#endif

int counter = 3;

int call_back(int x) { return x + counter; }

void fill(char *bytes, int count) {
    while (count--) bytes[count] = count & 63;
}

int main(void) {
    for (int which = 0; which < 7; which++) printf("%d ", choose(which));
    struct floats floats = turn((struct floats){1, 2, 3});
    struct small small = nudge((struct small){1, 2, 3}, -1);
    struct padded padded = bump((struct padded){7, 2, 3});
    struct large large = add_at(2, (struct large){{1, 2, 3, 4, 5}}, 1LL << 40);
    printf("%g %g %d %d %d %d ", mix(1.5f, 2, 3, floats), floats.x, small.a, small.c, padded.b, padded.c);
    printf("%lld %llu %s ", large.parts[2], divide(1ULL << 50, 9), name(2));
    int items[] = {4, 1, 5, 2, 3};
    shared[1] = 9;
    sort(items, 5);
    sort(shared, 4);
    printf("%d %d %d %d ", items[1], shared[3], sum_of(call_back, 5), sum_of(fibonacci, 12));
    printf("%d %d\n", through_hook(2), through_buffer(200));
}
