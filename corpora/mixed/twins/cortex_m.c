/* The objects are built with -DWRONG, which miscompiles each function in one way. None may be proved. */
#include "../cortex_m.h"

#ifdef WRONG
#define EITHER(right, wrong) wrong
#else
#define EITHER(right, wrong) right
#endif

uint32_t counter, payload, flag;

void dropped_cpsid(void) { EITHER(disable_irq(), ); counter++; enable_irq(); }
void dropped_cpsie(void) { disable_irq(); counter++; EITHER(enable_irq(), ); }
void added_cpsie(void) { counter++; EITHER(, enable_irq()); }
void cpsid_and_cpsie_exchanged(void) { EITHER(disable_irq(); enable_irq(), enable_irq(); disable_irq()); }
void another_mask(void) { __asm volatile(EITHER("cpsid i", "cpsid f") ::: "memory"); }
void another_register(uint32_t value) { EITHER(set_basepri_max, set_basepri)(value); }
void another_priority(void) { set_basepri(EITHER(0x40, 0x60)); }
void unconditional_cpsie(uint32_t saved) { EITHER(if (!saved), ) enable_irq(); }

void store_sunk_out_of_section(uint32_t value) { disable_irq(); EITHER(counter = value; enable_irq(), enable_irq(); counter = value); }
void store_hoisted_out_of_section(uint32_t value) { EITHER(disable_irq(); counter = value, counter = value; disable_irq()); enable_irq(); }
void load_hoisted_out_of_section(void) { EITHER(disable_irq(); uint32_t old = counter, uint32_t old = counter; disable_irq()); counter = old + 1; enable_irq(); }
void mask_read_late(void) { EITHER(flag = get_primask(); disable_irq(), disable_irq(); flag = get_primask()); }
uint32_t mask_read_once(void) { uint32_t before = get_primask(); disable_irq(); return before + EITHER(get_primask(), before); }

void dropped_dmb(void) { payload = 1; EITHER(dmb(), ); flag = 1; }
void dropped_isb(void) { dsb(); EITHER(isb(), ); }
void dmb_for_dsb(void) { EITHER(dsb, dmb)(); }
void barriers_exchanged(void) { EITHER(dsb(); isb(), isb(); dsb()); }
void store_sunk_past_dmb(void) { EITHER(payload = 1; dmb(), dmb(); payload = 1); flag = 1; }
void dropped_wfi(void) { if (!flag) EITHER(wfi(), ); }

void status_ignored(volatile uint32_t *word) { EITHER(while (strex(ldrex(word) + 1, word)), strex(ldrex(word) + 1, word)); }
void plain_store_for_exclusive(volatile uint32_t *word) { EITHER(strex(ldrex(word) + 1, word), *word = ldrex(word) + 1); }
void dropped_clrex(volatile uint32_t *word) { ldrex(word); EITHER(clrex(), ); }
uint32_t another_reversal(uint32_t word) { __asm(EITHER("rev", "rev16") " %0, %0" : "+r"(word)); return word; }
