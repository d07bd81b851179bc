#include "../../demo/types.h"

uint16_t sample[32], gain[32], scaled[32];

void apply_gain(void)
{
    for (int k = 0; k < 32; k++)
        scaled[k] = (uint16_t)(((uint32_t)sample[k] * gain[k]) >> 16);
}
