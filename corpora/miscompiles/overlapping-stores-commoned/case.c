#include "../../demo/types.h"

uint16_t tally[12];

static inline void add_pair(uint16_t *at, uint32_t both)
{
    uint32_t pair;
    __builtin_memcpy(&pair, at, sizeof pair);
    pair += both;
    __builtin_memcpy(at, &pair, sizeof pair);
}

void spread_votes(uint32_t both)
{
    for (int k = 0; k < 6; k++) {
        add_pair(&tally[k], both);
        add_pair(&tally[k + 2], both);
    }
}
