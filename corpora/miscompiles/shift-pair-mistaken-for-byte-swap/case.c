#include "../../demo/types.h"

int64_t fold_halves(uint32_t word)
{
    uint32_t up = word << 8;
    uint32_t down = word >> 8;
    return (int16_t)(up | down);
}
