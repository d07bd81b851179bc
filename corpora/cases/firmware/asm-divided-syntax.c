// GCC reads Thumb-1 templates in the syntax in which `sub` sets the flags; the twin counts down by two.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m0 -O2
// expect: is_last proved
// expect: wrong_is_last refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

#define IS_LAST(step) int r = 0; __asm("sub %1, #" step "; bne 1f; mov %0, #1; 1:" : "+l"(r), "+l"(n) : : "cc"); return r
int is_last(int n) { IS_LAST("1"); }
int wrong_is_last(int n) { IS_LAST(PICK("1", "2")); }
