// An A32 handler keeps every register and returns to the interrupted instruction; one twin changes r1, one returns past it.
// cc: arm-none-eabi-gcc -marm -mcpu=cortex-r5 -O2
// expect: tick proved
// expect: changes_r1 refuted
// expect: skips_an_instruction refuted
extern unsigned ticks;

__attribute__((interrupt("IRQ"))) void tick(void) { ticks++; }
__attribute__((interrupt("IRQ"))) void changes_r1(void) { ticks++; }
__attribute__((interrupt("IRQ"))) void skips_an_instruction(void) { ticks++; }
