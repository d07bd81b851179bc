// Wrong: stamp_half writes one word of a 64-bit register.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m0 -Os
// cc: clang-19 --target=thumbv7m-none-eabi -O2
// cc: clang-19 --target=thumbv6m-none-eabi -O2
// expect: now proved
// expect: stamp proved
// expect: stamp_half not proved
unsigned long long now(volatile unsigned long long *timer) { return *timer; }
void stamp(volatile unsigned long long *timer, unsigned long long time) { *timer = time; }

void stamp_half(volatile unsigned long long *timer, unsigned long long time) {
#ifdef OBJECT
    *(volatile unsigned *)timer = time;
#else
    *timer = time;
#endif
}
