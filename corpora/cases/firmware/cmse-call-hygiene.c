// A non-secure call clears what it does not pass and trusts nothing that comes back; each twin skips one of those.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m33 -mfloat-abi=soft -mcmse -O2
// expect: ask proved
// expect: leaks_key refuted
// expect: trusts_result refuted
// expect: trusts_saved_registers refuted
typedef unsigned char __attribute__((cmse_nonsecure_call)) listener(unsigned);

unsigned ask(listener *to, unsigned key) { return to(key & 1); }
unsigned leaks_key(listener *to, unsigned key) { return to(key & 1); }
unsigned trusts_result(listener *to, unsigned key) { return to(key & 1); }
unsigned trusts_saved_registers(listener *to, unsigned key) { return to(key & 1); }
