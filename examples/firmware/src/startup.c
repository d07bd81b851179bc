#include "thermostat.h"

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

/* The handler of an interrupt that no other file takes. */
__attribute__((weak)) void tick(void) {}

void reset(void)
{
    const uint32_t *from = data_image;
    for (uint32_t *to = data_start; to != data_end; to++)
        *to = *from++;
    for (uint32_t *to = bss_start; to != bss_end; to++)
        *to = 0;
    main();
    for (;;)
        sleep();
}

__attribute__((used, section(".vectors"))) const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {[0] = reset, [14] = tick}};
