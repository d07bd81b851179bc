// A member that the source reads makes its struct readable. An element at an index moves no part of the struct.
// cc: aarch64-linux-gnu-gcc -O2
// expect: in_struct proved
// expect: past_struct not proved
struct table { int first, entries[64], last; };
#ifdef OBJECT
#define ALSO_READ(place) (void)*(volatile int *)&(place)
#else
#define ALSO_READ(place) (void)0
#endif
int in_struct(struct table *t) { ALSO_READ(t->last); return t->first; }
int past_struct(struct table *t, long i) { ALSO_READ(t->entries[i + 60]); return t->entries[i]; }
