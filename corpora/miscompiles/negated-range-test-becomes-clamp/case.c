#include "../../demo/types.h"

int32_t outside_window(int32_t v, int32_t if_neg, int32_t if_pos)
{
    int32_t marker = v < 0 ? if_neg : if_pos;
    _Bool outside = !((uint32_t)v < 1000u);
    return outside ? v : marker;
}
