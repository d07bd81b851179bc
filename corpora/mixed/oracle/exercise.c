/* Runs system instructions at random, and digests all that they read. record.sh asks QEMU for the answers. */

#define RUN(text) __asm volatile(text ::: "memory")
#define WRITE(name) __asm volatile("msr " name ", %0" : : "r"(value) : "memory", "cc")
#define READ(name) ({ unsigned long read; __asm volatile("mrs %0, " name : "=r"(read)); read; })

#ifdef AARCH64
#define LOAD_EXCLUSIVE "ldxr %w0, %1"
#define STORE_EXCLUSIVE "stxr %w0, %w2, %1"
#else
#define LOAD_EXCLUSIVE "ldrex %0, %1"
#define STORE_EXCLUSIVE "strex %0, %2, %1"
#endif

/* Gives the state after one instruction. */
static unsigned step(unsigned choice, unsigned long value) {
#if defined MICROCONTROLLER
    switch (choice % 9) {
    case 0: RUN("cpsid i"); break;
    case 1: RUN("cpsie i"); break;
    case 2: RUN("cpsid f"); break;
    case 3: RUN("cpsie if"); break;
    case 4: WRITE("primask"); break;
    case 5: WRITE("faultmask"); break;
    case 6: value &= choice & 64 ? ~0ul : ~0xfful; WRITE("basepri"); break;
    default: value &= choice & 192 ? ~0ul : ~0xfful; WRITE("basepri_max");
    }
    return READ("primask") + 2 * READ("faultmask") + 4 * READ("basepri") + 1024 * READ("basepri_max");
#elif defined AARCH64
    switch (choice % 5) {
    case 0: RUN("msr daifset, #2"); break;
    case 1: RUN("msr daifset, #13"); break;
    case 2: RUN("msr daifclr, #3"); break;
    case 3: RUN("msr daifclr, #12"); break;
    default: WRITE("daif");
    }
    return READ("daif");
#else
    switch (choice % 9) {
    case 0: RUN("cpsid i"); break;
    case 1: RUN("cpsid af"); break;
    case 2: RUN("cpsie f"); break;
    case 3: RUN("cpsie ai"); break;
    case 4: value = (value & ~0x3ful) | 0x13; WRITE("cpsr_c"); break;
    case 5: value &= ~0x200ul; WRITE("cpsr_x"); break;
    case 6: WRITE("cpsr_f"); break;
    case 7: WRITE("spsr_c"); break;
    default: WRITE("spsr_fx");
    }
    /* The flags are the compiler's. */
    return (READ("cpsr") & 0x07f0ffff) + 3 * READ("spsr");
#endif
}

static unsigned word;

static unsigned exclusive(unsigned choice, unsigned value) {
    unsigned result = 0;
    switch (choice % 3) {
    case 0: __asm volatile(LOAD_EXCLUSIVE : "=r"(result) : "Q"(word) : "memory"); break;
    case 1: __asm volatile(STORE_EXCLUSIVE : "=&r"(result), "=Q"(word) : "r"(value) : "memory"); break;
    default: RUN("clrex");
    }
    return result;
}

unsigned exercise(void) {
    unsigned random = 1, digest = 0;
    for (int round = 0; round < 3000; round++) {
        random = random * 1664525 + 1013904223;
        unsigned choice = random >> 20, value = random * random + (random >> 7);
        unsigned seen = step(choice, value) + 7 * exclusive(choice >> 4, value);
        /* The first rounds bring a processor from the state of its reset to a known one. */
        digest = round < 100 ? 0 : digest * 31 + seen;
    }
    return digest;
}
