// Wrong: wipe is run before main though the source never asks for that, and early has lost its priority.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// cc: clang-19 --target=aarch64-none-elf -O2
// expect: wipe not proved
// expect: early not proved
// expect: first proved
// expect: last proved
volatile int state;

#ifdef OBJECT
__attribute__((constructor)) void wipe(void) { state = 0; }
__attribute__((constructor)) void early(void) { state = 1; }
#else
void wipe(void) { state = 0; }
__attribute__((constructor(200))) void early(void) { state = 1; }
#endif

__attribute__((constructor(101))) static void first(void) { state = 2; }
__attribute__((destructor)) void last(void) { state = 3; }
