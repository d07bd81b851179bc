/* An OSEK-style schedule(). Its contract is in the header, which its faulty twins share. */
#include "../osek.h"

void schedule(void) {
    DisableAllInterrupts();
    if (ready_count > 0 && ready[0].priority > running.priority) running = exchange_first(running);
    EnableAllInterrupts();
}
