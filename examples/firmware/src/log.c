#include "thermostat.h"

#define FLASH_CONTROL (*(volatile uint32_t *)0x40023c10)
#define MEAN_IN_FLASH (*(volatile uint32_t *)0x0800fffc)

static uint64_t total;
static uint32_t count;

/* Flash cannot be read while it is written, so this runs from RAM, and the linker adds a veneer to reach it. */
__attribute__((noinline, section(".ramcode"))) void flash_store(uint32_t mean)
{
    FLASH_CONTROL = 1;
    MEAN_IN_FLASH = mean;
    FLASH_CONTROL = 0;
}

/* The division calls libgcc. */
void log_reading(uint16_t raw)
{
    total += raw;
    if (++count % 4096 == 1)
        flash_store(total / count);
}
