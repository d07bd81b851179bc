/* Inline assembly as kernels for the A and R profiles write it. `validate` proves each function. */
unsigned long jiffies, lock_word;

static inline unsigned long irq_save(void) {
    unsigned long flags;
    asm volatile("mrs %0, cpsr @ save\n\tcpsid i" : "=r"(flags) : : "memory", "cc");
    return flags;
}

static inline void irq_restore(unsigned long flags) { asm volatile("msr cpsr_c, %0" : : "r"(flags) : "memory", "cc"); }

void tick(void) {
    unsigned long flags = irq_save();
    jiffies++;
    irq_restore(flags);
}

unsigned long mask_without_cps(void) {
    unsigned long flags, scratch;
    asm volatile("mrs %0, cpsr\n\torr %1, %0, #128\n\tmsr cpsr_c, %1" : "=r"(flags), "=r"(scratch) : : "memory", "cc");
    return flags;
}

void unmask_all(void) { asm volatile("cpsie fia" : : : "memory"); }

unsigned long exchange_saved_status(unsigned long status) {
    unsigned long old;
    asm volatile("mrs %0, SPSR" : "=r"(old));
    asm volatile("msr spsr_cxsf, %0" : : "r"(status));
    return old;
}

void enable_caches(void) {
    unsigned long control;
    asm volatile("mrc p15, 0, %0, c1, c0, 0" : "=r"(control));
    asm volatile("mcr p15, 0, %0, c7, c5, 0" : : "r"(0));
    asm volatile("dsb\n\tmcr p15, 0, %0, c1, c0, 0\n\tisb" : : "r"(control | 0x1004) : "memory");
}

int atomic_add_return(int amount, int *counter) {
    unsigned long failed;
    int sum;
    asm volatile("dmb ish" : : : "memory");
    asm volatile("1: ldrex %0, [%3]\n"
                 "   add %0, %0, %4\n"
                 "   strex %1, %0, [%3]\n"
                 "   teq %1, #0\n"
                 "   bne 1b"
                 : "=&r"(sum), "=&r"(failed), "+Qo"(*counter) : "r"(counter), "Ir"(amount) : "cc");
    asm volatile("dmb ish" : : : "memory");
    return sum;
}

void unlock(void) {
    asm volatile("dmb ishst" : : : "memory");
    lock_word = 0;
    asm volatile("dsb ishst\n\tsev" : : : "memory");
}

void idle(void) { asm volatile("dsb; wfi" : : : "memory"); }
