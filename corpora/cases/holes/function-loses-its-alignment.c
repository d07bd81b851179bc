// Wrong: a register that holds the address of vectors has no room for its low bits, and the object does not clear them.
// cc: aarch64-linux-gnu-gcc -O2 -ffunction-sections
// expect: vectors not proved
// expect: spare_vectors proved
#ifndef OBJECT
__attribute__((aligned(2048)))
#endif
int vectors(int cause) { return cause & 1; }

__attribute__((aligned(2048))) int spare_vectors(int cause) { return cause & 2; }
