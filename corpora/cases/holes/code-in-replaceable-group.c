// Wrong: the linker may take another object's group in place of the one that holds seven.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: seven not proved
// expect: eight proved
int seven(void) { return 7; }
int eight(void) { return 8; }
