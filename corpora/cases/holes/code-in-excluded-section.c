// Wrong: the section of seven has a flag that makes the linker leave it out.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: seven not proved
// expect: eight proved
int seven(void) { return 7; }
int eight(void) { return 8; }
