/* Inline assembly as CMSIS and small kernels write it. `validate` proves each function. */
#include "../cortex_m.h"

uint32_t counter, payload, flag;
static uint32_t nesting;

void count_atomically(void) {
    uint32_t saved = get_primask();
    disable_irq();
    counter++;
    set_primask(saved);
}

void enter_critical(void) {
    disable_irq();
    nesting++;
    dsb();
    isb();
}

void exit_critical(void) {
    if (--nesting == 0) enable_irq();
}

void publish(uint32_t value) {
    payload = value;
    dmb();
    flag = 1;
}

uint32_t sleep_until_flagged(void) {
    while (!flag) wfi();
    return payload;
}

void signal_and_wait(void) { __asm volatile("sev\n\twfe\n\twfe" ::: "memory"); }

void clear_masked(uint32_t *words, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        disable_irq();
        words[i] = counter;
        enable_irq();
    }
}

int in_handler(void) {
    uint32_t number;
    __asm volatile("MRS %0, ipsr" : "=r"(number));
    return number != 0;
}

void use_process_stack(uint32_t top) {
    uint32_t control;
    __asm volatile("MSR psp, %0" : : "r"(top));
    __asm volatile("MRS %0, control" : "=r"(control));
    __asm volatile("MSR control, %0" : : "r"(control | 1) : "memory");
}

uint32_t stack_pointers(void) {
    uint32_t main_stack, process_stack;
    __asm volatile("mrs %0, msp\n\tmrs %1, psp" : "=r"(main_stack), "=r"(process_stack));
    return main_stack - process_stack;
}

uint32_t status(void) {
    uint32_t flags, all;
    __asm volatile("MRS %0, apsr" : "=r"(flags));
    __asm volatile("MRS %0, xpsr" : "=r"(all));
    return flags ^ all;
}

uint32_t swapped(uint32_t word, int16_t half) {
    uint32_t bytes, halves;
    int16_t extended;
    __asm("rev %0, %1" : "=l"(bytes) : "l"(word));
    __asm("rev16 %0, %1" : "=l"(halves) : "l"(word));
    __asm("revsh %0, %1" : "=l"(extended) : "l"(half));
    return bytes + 3 * halves + extended;
}
