// Wrong: the status of the exclusive store overwrites the addend, so a second try adds 1.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: add_losing not proved
// expect: add proved
void add_losing(int *p, int n) { __atomic_fetch_add(p, n, __ATOMIC_RELAXED); }
void add(int *p, int n) { __atomic_fetch_add(p, n, __ATOMIC_RELAXED); }
