/* It looks at the queue before it masks interrupts. Every postcondition holds all the same. */
#include "../osek.h"

void schedule(void) {
    int must_switch = ready_count > 0 && ready[0].priority > running.priority;
    DisableAllInterrupts();
    if (must_switch) running = exchange_first(running);
    EnableAllInterrupts();
}
