#!/bin/sh
# Rebuilds the preprocessed sources and the objects. Needs aarch64-linux-gnu-gcc, arm-none-eabi-gcc and clang-19.
set -eu
cd "$(dirname "$0")"

for source in *.c; do
    name=${source%.c}
    arm-none-eabi-gcc -E -nostdinc "$source" -o "$name.i"
    build() {
        tag=$1
        shift
        "$@" -Wall -Wextra -Werror -c "$source" -o "$name.$tag.o"
    }
    build gcc-a64 aarch64-linux-gnu-gcc -O2
    build clang-a64 clang-19 --target=aarch64-none-elf -O2
    build gcc-m4 arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -mfloat-abi=hard -O2
    build clang-m4 clang-19 --target=thumbv7em-none-eabi -mcpu=cortex-m4 -Os
    build gcc-m0 arm-none-eabi-gcc -mthumb -mcpu=cortex-m0 -Os
done
