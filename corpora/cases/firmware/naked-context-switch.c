// A naked context switch with a literal and a label; the twins save another register, load another word, and branch elsewhere.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2
// cc: clang-19 --target=thumbv7em-none-eabihf -mcpu=cortex-m4 -O2
// expect: pend proved
// expect: saves_less refuted
// expect: loads_another refuted
// expect: skips_the_mask refuted
// expect: raise_mask proved
// expect: wrong_raise_mask not proved
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

void *current, *previous;
void schedule(void);

#define SWITCH(saved, task, target) \
    __asm volatile("mrs r0, psp\n ldr r3, =" task "\n ldr r2, [r3]\n cbz r2, " target "\n" \
                   "stmdb r0!, {r4-r11, r14}\n tst lr, #0x10\n it eq\n vstmdbeq r0!, {" saved "}\n str r0, [r2]\n" \
                   "1: mov r0, %0\n msr basepri, r0\n 2: bl schedule\n ldr r3, 3f\n ldr r0, [r3]\n msr psp, r0\n bx lr\n" \
                   ".align 2\n 3: .word current\n .ltorg" : : "i"(80))
__attribute__((naked)) void pend(void) { SWITCH("s16-s31", "current", "1f"); }
__attribute__((naked)) void saves_less(void) { SWITCH(PICK("s16-s31", "s16-s30"), "current", "1f"); }
__attribute__((naked)) void loads_another(void) { SWITCH("s16-s31", PICK("current", "previous"), "1f"); }
__attribute__((naked)) void skips_the_mask(void) { SWITCH("s16-s31", "current", PICK("1f", "2f")); }

__attribute__((naked, noinline)) static unsigned mask(unsigned level) { __asm volatile("mrs r1, basepri; msr basepri, r0; mov r0, r1; bx lr"); }
unsigned raise_mask(unsigned level) { return mask(level + 1) + 2; }
unsigned wrong_raise_mask(unsigned level) { return mask(level + PICK(1, 3)) + 2; }
