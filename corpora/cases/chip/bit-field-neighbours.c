// Bit-fields that adjoin are one memory location, and may be written back together. A member beside them may not.
// cc: clang-19 --target=thumbv7em-none-eabi -O2
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: set_middle proved
// expect: set_beside_byte not proved
struct word { unsigned low : 5, middle : 14, high : 9; };
struct mixed { unsigned low : 5, middle : 14; unsigned char other; };
void set_middle(struct word *w, unsigned v) { w->middle = v; }
void set_beside_byte(struct mixed *m, unsigned v) {
#ifdef OBJECT
    *(unsigned *)m = (*(unsigned *)m & ~0x7ffe0u) | (v & 0x3fff) << 5;
#else
    m->middle = v;
#endif
}
