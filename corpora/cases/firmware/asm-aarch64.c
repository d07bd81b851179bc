// Monitor calls, device accesses, uncommon system registers and aliases on AArch64.
// cc: aarch64-linux-gnu-gcc -O2
// cc: clang-19 --target=aarch64-none-elf -O2
// expect: monitor proved
// expect: wrong_monitor refuted
// expect: poke proved
// expect: wrong_poke refuted
// expect: feature proved
// expect: wrong_feature refuted
// expect: field proved
// expect: wrong_field refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

#define MONITOR(second) \
    register unsigned long x0 __asm("x0") = a, x1 __asm("x1") = second; \
    __asm volatile("smc #0" : "+r"(x0), "+r"(x1) : : "x2", "x3", "memory"); \
    return x0 + x1
unsigned long monitor(unsigned long a, unsigned long b) { MONITOR(b); }
unsigned long wrong_monitor(unsigned long a, unsigned long b) { MONITOR(PICK(b, b + 1)); }

#define PUT(value) __asm volatile("str %w0, [%1]" : : "rZ"(value), "r"(device))
void poke(unsigned *device) { PUT(1); PUT(0); }
void wrong_poke(unsigned *device) { PICK(PUT(1), ); PUT(0); }

#define READ(name) unsigned long v; __asm volatile("mrs %0, " name : "=r"(v)); return v
unsigned long feature(void) { READ(PICK("id_aa64dfr0_el1", "S3_0_C0_C5_0")); }
unsigned long wrong_feature(void) { READ(PICK("id_aa64dfr0_el1", "S3_0_C0_C5_1")); }

#define FIELD(if) unsigned long r; __asm("ubfx %0, %1, #4, #9; cmp %0, #7; cset %0, " if : "=r"(r) : "r"(x) : "cc"); return r
unsigned long field(unsigned long x) { FIELD("hi"); }
unsigned long wrong_field(unsigned long x) { FIELD(PICK("hi", "cs")); }
