#include "../../demo/types.h"

int32_t slots[5], writes_done, *cursor;

void seed_then_close(int32_t seed)
{
    uint8_t k = 0;
    do {
        cursor = slots + k;
        while (writes_done < 3) {
            *cursor = seed;
            writes_done++;
        }
    } while (++k < 5);
    *cursor = -1;
}
