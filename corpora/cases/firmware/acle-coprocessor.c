// Builtins for coprocessors, FPSCR and the wide accumulator; each twin has another operand.
// cc: arm-none-eabi-gcc -marm -mcpu=cortex-a7 -mfpu=vfpv4 -mfloat-abi=hard -O2
// cc: clang-19 --target=armv7a-none-eabihf -mcpu=cortex-a7 -O2
// expect: count proved
// expect: wrong_count refuted
// expect: flush proved
// expect: wrong_flush refuted
// expect: accumulate proved
// expect: wrong_accumulate refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

unsigned long long count(void) { return __builtin_arm_mrrc(15, 1, 14) + __builtin_arm_mrc(14, 0, 0, 1, 0); }
unsigned long long wrong_count(void) { return __builtin_arm_mrrc(15, PICK(1, 0), 14); }

void flush(void) { __builtin_arm_set_fpscr(__builtin_arm_get_fpscr() | 1 << 24); }
void wrong_flush(void) { __builtin_arm_set_fpscr(__builtin_arm_get_fpscr() | 1 << PICK(24, 25)); }

long long accumulate(int a, int b, long long sum) { return __builtin_arm_smlald(a, b, sum); }
long long wrong_accumulate(int a, int b, long long sum) { return PICK(__builtin_arm_smlald, __builtin_arm_smlsld)(a, b, sum); }
