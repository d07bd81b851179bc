// Each pass through the while ends, and the goto repeats it for ever; the object returns.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2
// expect: park not proved
int park(unsigned bits, int failed) {
#ifndef OBJECT
    if (failed) {
        while (bits & 1) {
        again:
            bits >>= 1;
        }
        goto again;
    }
#endif
    return 0;
}
