#include "../../demo/types.h"

int grow_total(uint32_t *dst, const uint32_t *base, const uint32_t *step)
{
    if (__builtin_add_overflow(*base, *step, dst))
        return -1;
    return 0;
}
