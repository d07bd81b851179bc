// Wide, float and tied operands, IT blocks, flags as a result, and asm goto; each twin has one other instruction.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2
// cc: clang-19 --target=thumbv7em-none-eabihf -mcpu=cortex-m4 -O2
// expect: sum proved
// expect: wrong_sum refuted
// expect: root proved
// expect: wrong_root refuted
// expect: least proved
// expect: wrong_least refuted
// expect: is_less proved
// expect: wrong_is_less refuted
// expect: classify proved
// expect: wrong_classify refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

#define SUM(add) __asm("adds %Q0, %Q0, %Q1\n" add " %R0, %R0, %R1" : "+&r"(a) : "r"(b) : "cc"); return a
long long sum(long long a, long long b) { SUM("adc"); }
long long wrong_sum(long long a, long long b) { SUM(PICK("adc", "add")); }

#define ROOT(op) float y; __asm(op " %0, %1" : "=t"(y) : "t"(x)); return y
float root(float x) { ROOT("vsqrt.f32"); }
float wrong_root(float x) { ROOT(PICK("vsqrt.f32", "vabs.f32")); }

#define LEAST(if) int r; __asm("cmp %1, %2; it " if "; mov" if " %0, %2" : "=r"(r) : "0"(a), "rI"(b) : "cc"); return r
int least(int a, int b) { LEAST("gt"); }
int wrong_least(int a, int b) { LEAST(PICK("gt", "hi")); }

#ifdef __clang__
#define LESS(op) int r = 0; __asm(op " %1, %2; it lt; movlt %0, #1" : "+r"(r) : "r"(a), "r"(b) : "cc"); return r
#else
#define LESS(op) int r; __asm(op " %1, %2" : "=@cclt"(r) : "r"(a), "r"(b)); return r
#endif
int is_less(int a, int b) { LESS("cmp"); }
int wrong_is_less(int a, int b) { LESS(PICK("cmp", "cmn")); }

#define CLASSIFY(bit) __asm goto("tst %0, #(1 << " bit ")\n bne %l[set]" : : "r"(x) : "cc" : set); return 3; set: return 4
int classify(unsigned x) { CLASSIFY("20"); }
int wrong_classify(unsigned x) { CLASSIFY(PICK("20", "21")); }
