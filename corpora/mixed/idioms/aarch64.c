/* Inline assembly as kernels for AArch64 write it. `validate` proves each function. */
unsigned long jiffies;

#define READ(name) ({ unsigned long value; asm volatile("mrs %0, " #name : "=r"(value)); value; })
#define WRITE(name, value) asm volatile("msr " #name ", %x0" : : "rZ"((unsigned long)(value)))

void tick(void) {
    unsigned long flags;
    asm volatile("mrs %0, daif // save\n\tmsr daifset, #3" : "=r"(flags) : : "memory");
    jiffies++;
    asm volatile("msr daif, %0" : : "r"(flags) : "memory");
}

void unmask(void) { asm volatile("msr daifclr, %0" : : "i"(2) : "memory"); }

unsigned long now(void) {
    asm volatile("isb" : : : "memory");
    return READ(cntvct_el0) - READ(cntfrq_el0);
}

void arm_timer(unsigned long ticks) {
    WRITE(cntv_ctl_el0, 0);
    WRITE(cntv_tval_el0, ticks);
    WRITE(cntv_ctl_el0, 1);
}

void switch_tables(unsigned long table) {
    asm volatile("dsb ishst" : : : "memory");
    WRITE(ttbr0_el1, table | (READ(mpidr_el1) & 0xff) << 48);
    asm volatile("isb" : : : "memory");
}

int atomic_add_return(int amount, int *counter) {
    unsigned long failed;
    int sum;
    asm volatile("   prfm pstl1strm, %2\n"
                 "1: ldxr %w0, %2\n"
                 "   add %w0, %w0, %w3\n"
                 "   stlxr %w1, %w0, %2\n"
                 "   cbnz %w1, 1b\n"
                 "   dmb ish"
                 : "=&r"(sum), "=&r"(failed), "+Q"(*counter) : "Ir"(amount) : "memory");
    return sum;
}

void lock(unsigned *word) {
    unsigned seen;
    asm volatile("   sevl\n"
                 "1: wfe\n"
                 "2: ldaxr %w[seen], [%[word]]\n"
                 "   cbnz %w[seen], 1b\n"
                 "   stxr %w[seen], %w[one], [%[word]]\n"
                 "   cbnz %w[seen], 2b"
                 : [seen] "=&r"(seen) : [word] "r"(word), [one] "r"(1) : "memory");
}

void unlock(unsigned *word) { asm volatile("stlr wzr, %0" : "=Q"(*word) : : "memory"); }

unsigned long swapped(unsigned long wide, unsigned narrow) {
    unsigned long whole, words;
    asm("rev %0, %1" : "=r"(whole) : "r"(wide));
    asm("rev32 %0, %1" : "=r"(words) : "r"(wide));
    asm("rev %w0, %w0" : "+r"(narrow));
    return (whole ^ words) + narrow;
}

void idle(void) { asm volatile("dsb sy\n\twfi" : : : "memory"); }
void relax(void) { asm volatile("yield" : : : "memory"); }
