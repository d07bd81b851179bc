// The output may share its register with the input that is read after it, so the compiler may give either result.
// cc: arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2
// cc: clang-19 --target=thumbv7em-none-eabihf -mcpu=cortex-m4 -O2
// expect: twice_plus_one not refuted
unsigned twice_plus_one(unsigned x) {
    unsigned r;
    __asm("mov %0, #1; add %0, %0, %1, lsl #1" : "=r"(r) : "r"(x));
    return r;
}
