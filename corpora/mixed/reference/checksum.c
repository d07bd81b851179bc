/* The C reference of two routines that are written by hand in checksum.m4.s. `validate` proves those. */
#include "../cortex_m.h"

uint32_t total;

/* The sum of some words, with each carry added back in. */
uint32_t checksum(const uint32_t *words, uint32_t count) {
    uint32_t sum = 0;
    while (count-- > 0) {
        uint32_t word = *words++;
        sum += word;
        sum += sum < word;
    }
    return sum;
}

/* Adds without wrapping, while no interrupt can. */
void add_to_total(uint32_t amount) {
    uint32_t saved = get_primask();
    disable_irq();
    total = total + amount < amount ? UINT32_MAX : total + amount;
    set_primask(saved);
}
