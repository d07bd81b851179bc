/* The idioms that need ARMv7-M. `validate` proves each function. */
#include "../cortex_m.h"

uint32_t counter, payload;

uint32_t lowest_set_bit(uint32_t word) {
    __asm("rbit %0, %0\n\tclz %0, %0" : "+r"(word));
    return word;
}

uint32_t raise_priority(void) {
    uint32_t old, new;
    __asm volatile("mrs %0, basepri \n mov %1, %2 \n msr basepri, %1 \n isb \n dsb"
                   : "=r"(old), "=r"(new) : "i"(0x50) : "memory");
    return old;
}

void count_below_priority(void) {
    uint32_t saved = get_basepri();
    set_basepri_max(0x40);
    counter += payload;
    set_basepri(saved);
}

uint32_t without_faults(void) {
    uint32_t saved;
    __asm volatile("mrs %0, faultmask\n\tcpsid f" : "=r"(saved) : : "memory");
    uint32_t seen = counter;
    __asm volatile("msr faultmask, %0" : : "r"(saved) : "memory");
    return seen;
}

uint32_t fetch_add(volatile uint32_t *word, uint32_t amount) {
    uint32_t old;
    do old = ldrex(word);
    while (strex(old + amount, word));
    return old;
}

int try_lock(volatile uint32_t *lock) {
    if (ldrex(lock)) {
        clrex();
        return 0;
    }
    if (strex(1, lock)) return 0;
    dmb();
    return 1;
}

uint32_t swap_byte(volatile uint8_t *byte, uint8_t value) {
    uint32_t old, failed;
    __asm volatile("ldrexb %0, %1" : "=r"(old) : "Q"(*byte));
    __asm volatile("strexb %0, %2, %1" : "=&r"(failed), "=Q"(*byte) : "r"(value));
    return old | failed << 8;
}
