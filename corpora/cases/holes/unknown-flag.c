// A flag that is neither modelled nor harmless blocks functions and data.
// cc: aarch64-linux-gnu-gcc -O2 -fcall-saved-x9
// expect: same unsupported
// expect: level unsupported
int level = 3;
int same(int x) { return x; }
