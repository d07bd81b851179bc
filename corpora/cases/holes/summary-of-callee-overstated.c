// A caller may rely on what a callee of its unit is known to do, and on no more.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2 -fno-inline
// expect: in_range proved
// expect: out_of_range not proved
// expect: kept proved
// expect: not_kept not proved
// expect: not_ignored not proved
#ifdef OBJECT
#define EITHER(source, object) object
#else
#define EITHER(source, object) source
#endif
void other(void);
int counter;
unsigned low_bits(const unsigned *p, unsigned n) { unsigned s = 0; while (n--) s += *p++; return s & 7; }
void count(const unsigned *p, unsigned n) { while (n--) counter += *p++; }
unsigned in_range(const unsigned *p, unsigned n) { return low_bits(p, n) & EITHER(7, ~0u); }
unsigned out_of_range(const unsigned *p, unsigned n) { return low_bits(p, n) & EITHER(3, ~0u); }
int kept(const unsigned *p, unsigned n) { int c = counter, s = low_bits(p, n); return s + EITHER(counter, c); }
int not_kept(const unsigned *p, unsigned n) { int c = counter; count(p, n); return EITHER(counter, c); }
unsigned not_ignored(const unsigned *p, unsigned n) { return low_bits(p, EITHER(n, n + (n == 123456))); }
