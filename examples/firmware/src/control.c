#include "thermostat.h"

struct settings settings = {.target = 20 * 16, .hysteresis = 8};

static uint8_t state;

bool heater_wanted(int32_t temperature)
{
    if (temperature < settings.target - settings.hysteresis)
        state = 1;
    else if (temperature > settings.target + settings.hysteresis)
        state = 0;
    return state != 0;
}
