#include "thermostat.h"

#define SENSOR (*(volatile uint32_t *)0x4001204c)
#define HEATER (*(volatile uint32_t *)0x40020014)
#define TIMER ((volatile uint32_t *)0xe000e010)

void tick(void)
{
    uint16_t raw = SENSOR;
    int32_t temperature = filter_sample(raw);
    log_reading(raw);
    HEATER = heater_wanted(temperature);
    uart_put_hex(temperature);
}

int main(void)
{
    uart_start(115200);
    TIMER[1] = CLOCK_HZ / 10 - 1;
    TIMER[0] = 7;
    return 0;
}
