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

/* After a fault, hands over to the boot loader in ROM. C has no meaning for a change of stack, so this is waived. */
void fault(void)
{
    const uint32_t *loader = (const uint32_t *)0x1fff0000;
    __asm__ volatile("msr msp, %0; bx %1" : : "r"(loader[0]), "r"(loader[1]));
}

__attribute__((used, section(".vectors"))) const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {[0] = reset, [2] = fault, [14] = tick}};
