// Wrong: a word is stored only after the volatile load that should see it.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: read_back proved
// expect: read_back_early not proved
int read_back(int *p, int v) { *p = v; return *(volatile int *)p; }
int read_back_early(int *p, int v) {
#ifdef OBJECT
    int seen = *(volatile int *)p;
    *p = v;
    return seen;
#else
    *p = v;
    return *(volatile int *)p;
#endif
}
