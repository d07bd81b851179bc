#!/bin/sh
# Usage: run.sh [OBJECT]. Exits with 1 if the object departs from its source, with 0 if not, and with 2 on other trouble.
here=$(dirname "$0")
object=${1:-$here/unit.o}
cross=${CROSS:-@TRIPLE@-}
work=$(mktemp -d) || exit 2
trap 'rm -rf "$work"' EXIT

# The object's symbols get a prefix, which keeps them clear of the C library's, and its statics become visible.
# Without its attributes a bare-metal object links into a Linux program.
"${cross}objcopy" --redefine-syms "$here/symbols.txt" -R .ARM.attributes -R '.ARM.exidx*' "$object" "$work/renamed.o" &&
"${cross}objcopy" --wildcard --globalize-symbol 'unit_*' "$work/renamed.o" "$work/unit.o" &&
"${cross}gcc" -O0 -w -static -Wl,-z,noexecstack -Wl,--unresolved-symbols=ignore-all \
  "$here/driver.c" "$here/entry.S" "$work/unit.o" -lm -o "$work/driver" || exit 2
${QEMU:-@QEMU@} "$work/driver"
