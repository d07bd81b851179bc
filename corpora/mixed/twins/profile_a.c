/* The objects are built with -DWRONG, which miscompiles each function in one way. None may be proved. */
#ifdef WRONG
#define EITHER(right, wrong) wrong
#else
#define EITHER(right, wrong) right
#endif

#define RUN(text) asm volatile(text ::: "memory")
#ifdef __aarch64__
#define MASK "msr daifset, #2"
#define UNMASK "msr daifclr, #2"
#define MASK_ANOTHER "msr daifset, #1"
#define STATUS "daif"
#define SAVED_STATUS "spsr_el1"
#define CONTROL "daif"
#else
#define MASK "cpsid i"
#define UNMASK "cpsie i"
#define MASK_ANOTHER "cpsid f"
#define STATUS "cpsr"
#define SAVED_STATUS "spsr"
#define CONTROL "cpsr_c"
#endif

unsigned long counter;

void dropped_mask(void) { EITHER(RUN(MASK), ); counter++; RUN(UNMASK); }
void another_mask(void) { RUN(EITHER(MASK, MASK_ANOTHER)); }
void store_sunk_out_of_section(void) { RUN(MASK); EITHER(counter = 1; RUN(UNMASK), RUN(UNMASK); counter = 1); }
void weaker_barrier(void) { RUN(EITHER("dmb ish", "dmb ishst")); }
void narrower_barrier(void) { RUN(EITHER("dsb sy", "dsb nsh")); }
void another_value(unsigned long flags) { asm volatile("msr " CONTROL ", %0" : : "r"(EITHER(flags, flags ^ 0x80))); }

unsigned long another_status(void) {
    unsigned long flags;
    asm volatile("mrs %0, " EITHER(STATUS, SAVED_STATUS) : "=r"(flags));
    return flags;
}
