#!/bin/sh
# Usage: run.sh [IMAGE]. Exits with 1 if the image departs from its source, with 0 if not, and with 2 on other trouble.
here=$(dirname "$0")
image=${1:-$here/image.elf}
cross=${CROSS:-@TRIPLE@-}
work=$(mktemp -d) || exit 2
trap 'rm -rf "$work"' EXIT

# The driver lies clear of the addresses that chips give to flash and RAM.
"${cross}gcc" -O0 -w -static -no-pie -Wl,-z,noexecstack -Wl,-Ttext-segment=0x68000000 \
  "$here/driver.c" "$here/entry.S" -o "$work/driver" || exit 2
${QEMU:-@QEMU@} "$work/driver" "$image"
