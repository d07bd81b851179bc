// Wrong: no other unit can change the static key, but the object lets them all.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2
// expect: next_key not proved
// expect: next_count proved
#ifndef OBJECT
static
#endif
unsigned key = 5;
static unsigned count = 5;

unsigned next_key(void) { return key++; }
unsigned next_count(void) { return count++; }
