// Cleanup runs at break, continue, goto and return, youngest first; the twin exchanges the two.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2
// cc: clang-19 --target=aarch64-none-elf -O2
// expect: walk proved
// expect: wrong_walk refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

void release(int *);
void unlock(int *);
#define WALK(outer, inner) \
    __attribute__((cleanup(outer))) int a = 1; \
    do { \
        __attribute__((cleanup(inner))) int b = 2; \
        if (way == 0) break; \
        if (way == 1) continue; \
        if (way == 2) goto out; \
        if (way == 3) return b; \
    } while (0); \
    a = 5; \
    out: return a
int walk(int way) { WALK(release, unlock); }
int wrong_walk(int way) { WALK(PICK(release, unlock), PICK(unlock, release)); }
