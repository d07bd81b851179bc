// Under -ftrapv an overflow meets a trap, in line or in a helper.
// cc: clang-19 --target=aarch64-none-elf -O2 -ftrapv
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2 -ftrapv
// expect: total proved
int total(int a, int b) { return a + b; }
