/* A Cortex-M event counter. It masks interrupts by inline assembly, and takes its count through an assembly routine. */
#include "../cortex_m.h"

uint32_t events;

/*@ requires \valid(word);
    assigns *word;
    ensures \result == \old(*word) && *word == value;
    at retry:
      loop invariant r2 == (uintptr_t)word && r1 == value && *word == \old(*word);
*/
uint32_t exchange(uint32_t *word, uint32_t value);

/*@ assigns events;
    guarded events by primask == 1;
    ensures events == (uint32_t)(\old(events) + 1);
*/
void note_event(void) {
    uint32_t saved = get_primask();
    disable_irq();
    events++;
    set_primask(saved);
}

/*@ assigns events;
    guarded events by 0 < basepri <= 0x40;
    ensures \result == \old(events) && events == 0;
*/
uint32_t take_events(void) {
    uint32_t saved = get_basepri();
    set_basepri_max(0x40);
    uint32_t taken = exchange(&events, 0);
    set_basepri(saved);
    return taken;
}
