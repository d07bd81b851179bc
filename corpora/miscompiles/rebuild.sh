#!/bin/sh
# Rebuilds the preprocessed sources and the objects, then shows under QEMU that each bad object, and no good one,
# fails its driver. The bugs are those of Debian 12's GCC 11.3 and 12.2 and Clang 14.
set -eu
cd "$(dirname "$0")"
program=$(mktemp)
trap 'rm -f "$program"' EXIT

passes() {
    "$triple-gcc" -static "$1" -x c driver.c.in -o "$program" || exit 1
    "qemu-${triple%%-*}" "$program" >/dev/null
}

build() (
    cd "$1"
    case $2 in
    *aarch64*) triple=aarch64-linux-gnu ;;
    *) triple=arm-linux-gnueabihf ;;
    esac
    "$triple-gcc" -E -nostdinc case.c -o case.i
    $2 -c case.c -o case.bad.o
    $3 -c case.c -o case.good.o
    if passes case.bad.o || ! passes case.good.o; then
        echo "$1: these compilers do not show the bug" >&2
        exit 1
    fi
)

build add-overflow-result-aliases-operand \
    'arm-linux-gnueabihf-gcc -marm -O2' 'clang-19 --target=armv7a-linux-gnueabihf -marm -O0'
build compare-of-compares-turns-unsigned \
    'aarch64-linux-gnu-gcc -O2' 'aarch64-linux-gnu-gcc -O0'
build crossed-clamp-bounds \
    'arm-linux-gnueabihf-gcc-11 -mthumb -O1' 'arm-linux-gnueabihf-gcc-11 -mthumb -O0'
build halfword-mulhigh-done-on-whole-word \
    'arm-linux-gnueabihf-gcc -mthumb -O2' 'arm-linux-gnueabihf-gcc -mthumb -O0'
build live-store-in-loop-deleted \
    'arm-linux-gnueabihf-gcc -marm -Os' 'arm-linux-gnueabihf-gcc -marm -O0'
build merged-stores-lose-alias-type \
    'aarch64-linux-gnu-gcc -O2' 'aarch64-linux-gnu-gcc -O0'
build negated-range-test-becomes-clamp \
    'clang-14 --target=aarch64-linux-gnu -O2' 'clang-14 --target=aarch64-linux-gnu -O0'
build overlapping-stores-commoned \
    'aarch64-linux-gnu-gcc -O2' 'aarch64-linux-gnu-gcc -O0'
build shift-pair-mistaken-for-byte-swap \
    'clang-14 --target=armv7a-linux-gnueabihf -mthumb -O2' 'clang-14 --target=armv7a-linux-gnueabihf -mthumb -O0'
build string-store-merge-loses-bitfield \
    'aarch64-linux-gnu-gcc -O2' 'aarch64-linux-gnu-gcc -O0'
