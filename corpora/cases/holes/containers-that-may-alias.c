// A bit-field is apart from a scalar of another type, but not from a character or a struct like its own.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: apart proved
// expect: character not proved
// expect: same_struct not proved
struct flags { unsigned mode : 8; unsigned rest : 24; };
#ifdef OBJECT
#define AFTER(read, write) int before = read; write; return before
#else
#define AFTER(read, write) write; return read
#endif
int apart(struct flags *f, short *s) { AFTER(*s, f->mode = 3); }
int character(struct flags *f, unsigned char *c) { AFTER(*c, f->mode = 3); }
int same_struct(struct flags *f, struct flags *g) { AFTER(g->mode, *f = (struct flags){3}); }
