// Atomic operations and barriers, as compilers emit them.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m33 -Os
// cc: arm-linux-gnueabihf-gcc -marm -O2
// cc: aarch64-linux-gnu-gcc -march=armv8-a -O2 -mno-outline-atomics
// cc: aarch64-linux-gnu-gcc -march=armv8.2-a -O2
// cc: clang-19 --target=thumbv7m-none-eabi -O2
// cc: clang-19 --target=aarch64-none-elf -march=armv8-a -O2
// expect: add proved
// expect: swap proved
// expect: try_once proved
// expect: try_hard proved
// expect: drop proved
// expect: look proved
// expect: both proved
int add(int *p, int n) { return __atomic_fetch_add(p, n, __ATOMIC_SEQ_CST); }
int swap(int *p, int n) { return __atomic_exchange_n(p, n, __ATOMIC_ACQ_REL); }
int try_once(int *p, int old) { return __atomic_compare_exchange_n(p, &old, 1, 1, __ATOMIC_RELAXED, __ATOMIC_RELAXED); }
int try_hard(int *p, int old) { return __atomic_compare_exchange_n(p, &old, 1, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST); }

int drop(int *count) {
    if (__atomic_fetch_sub(count, 1, __ATOMIC_RELEASE) != 1) return 0;
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return 1;
}

int look(int *p) {
    int value = __atomic_load_n(p, __ATOMIC_RELAXED);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return value;
}

void both(int *p, int *q) {
    __atomic_fetch_or(p, 1, __ATOMIC_SEQ_CST);
    __atomic_fetch_and(q, 6, __ATOMIC_SEQ_CST);
}
