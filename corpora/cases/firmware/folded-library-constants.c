// Wrong: epsilon_doubled has the wrong power of two.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: epsilon proved
// expect: epsilon_doubled not proved
double ldexp(double, int);

double epsilon(void) { return ldexp(1.0, -52); }

double epsilon_doubled(void) {
#ifdef OBJECT
    return ldexp(1.0, -51);
#else
    return ldexp(1.0, -52);
#endif
}
