#!/bin/sh
# Rebuilds the checked-in objects. Needs arm-none-eabi-gcc, aarch64-linux-gnu-gcc and clang-19.
set -eu
cd "$(dirname "$0")"

compiler() {
    case $1 in
        gcc-m0) echo arm-none-eabi-gcc -mcpu=cortex-m0 ;;
        gcc-m4 | m4) echo arm-none-eabi-gcc -mcpu=cortex-m4 ;;
        gcc-a32 | a32) echo arm-none-eabi-gcc -march=armv7-a -marm ;;
        gcc-a64 | a64) echo aarch64-linux-gnu-gcc ;;
        clang-m4) echo clang-19 --target=thumbv7em-none-eabi ;;
        clang-t2) echo clang-19 --target=thumbv7a-none-eabi ;;
        clang-a64) echo clang-19 --target=aarch64-none-elf ;;
    esac
}

# compile SOURCE FLAGS TAG...
compile() {
    source=$1 flags=$2
    shift 2
    for tag; do
        $(compiler "$tag") -O2 -ffreestanding -fno-ident -fno-asynchronous-unwind-tables $flags -c "$source.c" -o "$source.$tag.o"
    done
}

compile idioms/cortex_m "" gcc-m0 gcc-m4 clang-m4
compile idioms/cortex_m3 "" gcc-m4 clang-m4
compile idioms/armv7 "" gcc-a32 clang-t2
compile idioms/aarch64 "" gcc-a64 clang-a64
compile twins/cortex_m -DWRONG gcc-m4 clang-m4
compile twins/profile_a -DWRONG gcc-a32 gcc-a64

# X.TAG.s becomes X.TAG.o, for the processor that the tag names.
for file in */*.s; do
    stem=${file%.s}
    $(compiler "${stem##*.}") -c "$file" -o "$stem.o"
done
