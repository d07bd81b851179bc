#!/bin/sh
# Builds exercise.c for three processors, and records in answers.txt what it returns on QEMU's models of them.
# Needs arm-none-eabi-gcc, aarch64-linux-gnu-gcc and qemu-system-arm.
set -eu
cd "$(dirname "$0")"
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

cat >"$scratch/main.c" <<'END'
unsigned exercise(void);

void start(void) {
    static char digits[12];
    char *text = digits + 11;
    for (unsigned answer = exercise(); answer; answer /= 10) *--text = '0' + answer % 10;
    static const unsigned long exit_block[] = {0x20026, 0};
    for (int stopping = 0; stopping < 2; stopping++) {
        register unsigned long operation __asm(R0) = stopping ? 0x20 : 4;
        register const void *argument __asm(R1) = stopping ? (const void *)exit_block : text;
        __asm volatile(SEMIHOST : "+r"(operation) : "r"(argument) : "memory");
    }
}

__asm(".section .start, \"ax\"\n.global reset\n" RESET "\n.text");
END

# record PROCESSOR MACRO COMPILER ADDRESS QEMU REGISTER SEMIHOST RESET
record() {
    $3 -O2 -ffreestanding -fno-ident -fno-asynchronous-unwind-tables "-D$2" -c exercise.c -o "lifted.$1.o"
    $3 -O2 -nostdlib -static "-DR0=\"${6}0\"" "-DR1=\"${6}1\"" "-DSEMIHOST=\"$7\"" "-DRESET=\"$8\"" "$scratch/main.c" "lifted.$1.o" \
        -Wl,--build-id=none,-e,reset,--section-start=.start="$4",-Ttext=$(printf %#x $(($4 + 0x1000))) -o "$scratch/image"
    echo "$1 $2 $(timeout 20 $5 -display none -nic none -monitor none -serial none -semihosting -kernel "$scratch/image" 2>&1 | tail -n 1)"
}

{
    record cortex-m MICROCONTROLLER "arm-none-eabi-gcc -mcpu=cortex-m3" 0 "qemu-system-arm -M mps2-an385" r "bkpt 0xab" \
        "reset: .word 0x20010000, start"
    record arm APPLICATION "arm-none-eabi-gcc -mcpu=cortex-a15 -marm" 0x40100000 "qemu-system-arm -M virt -cpu cortex-a15" r \
        "svc 0x123456" "reset: mov sp, #0x41000000; b start"
    record aarch64 AARCH64 "aarch64-linux-gnu-gcc -mgeneral-regs-only -fno-pie" 0x40100000 \
        "qemu-system-aarch64 -M virt -cpu cortex-a57" x "hlt 0xf000" "reset: mov x0, #0x41000000; mov sp, x0; b start"
} >answers.txt
