// Entries and calls as compilers clear them with floating point, on the baseline, and on ARMv8.1-M; the twins add another number.
// cc: arm-none-eabi-gcc -mcpu=cortex-m33 -mfloat-abi=hard -mcmse -O2
// cc: arm-none-eabi-gcc -mcpu=cortex-m23 -mcmse -O2
// cc: arm-none-eabi-gcc -mcpu=cortex-m55 -mfloat-abi=hard -mcmse -O2
// cc: clang-19 --target=thumbv8m.main-none-eabihf -mcpu=cortex-m33 -mcmse -O2
// cc: clang-19 --target=thumbv8m.base-none-eabi -mcmse -O2
// cc: clang-19 --target=thumbv8.1m.main-none-eabihf -mcpu=cortex-m55 -mcmse -O2
// expect: serve proved
// expect: wrong_serve refuted
// expect: notify proved
// expect: wrong_notify refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

typedef unsigned __attribute__((cmse_nonsecure_call)) listener(unsigned, float);
unsigned secret(void);

__attribute__((cmse_nonsecure_entry)) unsigned serve(unsigned x) { return secret() + x; }
__attribute__((cmse_nonsecure_entry)) unsigned wrong_serve(unsigned x) { return secret() + x + PICK(0, 1); }

unsigned notify(listener *to, float level) { return to(3, level) + 1; }
unsigned wrong_notify(listener *to, float level) { return to(PICK(3, 4), level) + 1; }
