#include "../../demo/types.h"

int32_t step_level(int32_t reading)
{
    int32_t level;
    if (reading < 100)
        level = 100;
    else
        level = reading > 99 ? 99 : reading;
    return level;
}
