#include "thermostat.h"

/* control.c has a static of the same name. */
static int32_t state;

int32_t filter_sample(uint16_t raw)
{
    int32_t temperature = (raw & 0xfff) - 640;
    state += (temperature - state) >> 3;
    return state;
}
