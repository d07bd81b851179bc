// Wrong: an attribute that a reader may not pass over says something unknown of the whole object.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: seven not proved
// expect: eight unsupported
int seven(void) { return 7; }
int eight(void) { return 8; }
