// A read after a sequence point may alias the increment, so the objects of these may not read early.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2
// cc: clang-19 --target=thumbv7em-none-eabihf -mcpu=cortex-m4 -O2
// expect: put proved
// expect: after_comma refuted
// expect: after_test refuted
// expect: chained refuted
#ifdef OBJECT
#define PICK(right, wrong) wrong
#else
#define PICK(right, wrong) right
#endif

struct writer { unsigned *to, used; };

void put(struct writer *w, const unsigned *from) { w->to[w->used++] = *from; }

unsigned after_comma(unsigned *count, const unsigned *from) {
    PICK(, unsigned early = *from;)
    return ((*count)++, PICK(*from, early));
}

unsigned after_test(unsigned *count, const unsigned *from) {
    PICK(, unsigned early = *from;)
    return (*count)++ ? PICK(*from, early) : 0;
}

unsigned chained(unsigned *a, unsigned *b) {
    *a = *b = 0;
    return PICK(a == b, 0);
}
