// A struct that is assigned is apart from a scalar that it does not hold, but not from one that it does.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: apart proved
// expect: member not proved
// expect: character not proved
// expect: same_struct not proved
struct flags { unsigned mode : 8; unsigned rest : 24; };
#ifdef OBJECT
#define AFTER(read, write) int before = read; write; return before
#else
#define AFTER(read, write) write; return read
#endif
struct point { int x, y; };
int apart(struct point *p, struct point *q, short *s) { AFTER(*s, *p = *q); }
int member(struct point *p, struct point *q, int *i) { AFTER(*i, *p = *q); }
int character(struct flags *f, unsigned char *c) { AFTER(*c, f->mode = 3); }
int same_struct(struct flags *f, struct flags *g) { AFTER(g->mode, *f = (struct flags){3}); }
