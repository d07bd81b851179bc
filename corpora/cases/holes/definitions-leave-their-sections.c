// Wrong: program must run from RAM and magic must lie in the header, and the object has them elsewhere.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: program not proved
// expect: magic not proved
// expect: erase proved
// expect: version proved
#ifdef OBJECT
#define LOST(name)
#else
#define LOST(name) __attribute__((section(name)))
#endif

LOST(".ramfunc") int program(int word) { return word ^ 1; }
LOST(".header") const unsigned magic = 0xb007;

__attribute__((section(".ramfunc"))) int erase(int page) { return page ^ 2; }
__attribute__((section(".header"))) const unsigned version = 3;
