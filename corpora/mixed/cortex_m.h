/* The processor's own instructions, under the templates and constraints that CMSIS gives them. */
#include <stdint.h>

static inline void disable_irq(void) { __asm volatile("cpsid i" ::: "memory"); }
static inline void enable_irq(void) { __asm volatile("cpsie i" ::: "memory"); }
static inline void dmb(void) { __asm volatile("dmb 0xF" ::: "memory"); }
static inline void dsb(void) { __asm volatile("dsb 0xF" ::: "memory"); }
static inline void isb(void) { __asm volatile("isb 0xF" ::: "memory"); }
static inline void wfi(void) { __asm volatile("wfi" ::: "memory"); }
static inline void clrex(void) { __asm volatile("clrex" ::: "memory"); }
static inline void set_primask(uint32_t mask) { __asm volatile("MSR primask, %0" : : "r"(mask) : "memory"); }
static inline void set_basepri(uint32_t level) { __asm volatile("MSR basepri, %0" : : "r"(level) : "memory"); }
static inline void set_basepri_max(uint32_t level) { __asm volatile("MSR basepri_max, %0" : : "r"(level) : "memory"); }

static inline uint32_t get_primask(void) {
    uint32_t mask;
    __asm volatile("MRS %0, primask" : "=r"(mask));
    return mask;
}

static inline uint32_t get_basepri(void) {
    uint32_t level;
    __asm volatile("MRS %0, basepri" : "=r"(level));
    return level;
}

static inline uint32_t ldrex(volatile uint32_t *word) {
    uint32_t value;
    __asm volatile("ldrex %0, %1" : "=r"(value) : "Q"(*word));
    return value;
}

static inline uint32_t strex(uint32_t value, volatile uint32_t *word) {
    uint32_t failed;
    __asm volatile("strex %0, %2, %1" : "=&r"(failed), "=Q"(*word) : "r"(value));
    return failed;
}
