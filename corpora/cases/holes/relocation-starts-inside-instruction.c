// Wrong: a relocation starts in the second half of an instruction, and the linker changes its operands.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: seven not proved
// expect: eight proved
int seven(void) { return 7; }
int eight(void) { return 8; }
