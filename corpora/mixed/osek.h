/* The state of an OSEK-style kernel, and what its scheduler must do. */

#define TASKS 8

struct task {
    unsigned char id;
    unsigned char priority;
};

/* The tasks that are ready, the most urgent first. Those of one priority are in the order of their arrival. */
struct task ready[TASKS];
unsigned ready_count;
struct task running;

#define MASKED ((cpsr & 0xC0) == 0xC0)
#define ENABLED ((cpsr & 0xC0) == 0)
#define SORTED \
    (ready_count <= TASKS && \forall integer k; 0 <= k < TASKS - 1 && k + 1 < ready_count ==> ready[k].priority >= ready[k + 1].priority)
#define NONE_MORE_URGENT (\forall integer k; 0 <= k < TASKS && k < ready_count ==> ready[k].priority <= running.priority)

/*@ assigns cpsr;
    ensures MASKED && (cpsr & 0x11F) == \old(cpsr & 0x11F);
*/
void DisableAllInterrupts(void);

/*@ assigns cpsr;
    ensures ENABLED && (cpsr & 0x11F) == \old(cpsr & 0x11F);
*/
void EnableAllInterrupts(void);

/* Takes the first task out of the queue, and puts another behind all that are as urgent. */
static struct task exchange_first(struct task preempted) {
    struct task first = ready[0];
    unsigned at = 0;
    while (at + 1 < ready_count && ready[at + 1].priority >= preempted.priority) {
        ready[at] = ready[at + 1];
        at++;
    }
    ready[at] = preempted;
    return first;
}

/*@ requires SORTED;
    assigns ready[..], running, cpsr;
    guarded ready[..], ready_count by MASKED;
    ensures ENABLED;
    ensures NONE_MORE_URGENT && running.priority >= \old(running.priority);
    ensures SORTED;
*/
void schedule(void);
