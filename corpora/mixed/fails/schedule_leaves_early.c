/* When no task is more urgent, it returns with interrupts still masked. */
#include "../osek.h"

void schedule(void) {
    DisableAllInterrupts();
    if (ready_count == 0 || ready[0].priority <= running.priority) return;
    running = exchange_first(running);
    EnableAllInterrupts();
}
