#!/bin/sh
# How schema-3.db was made. It is a record of version 0.1.0 (e4a6f77), so give that binary as the argument.
set -eu
lockstep=$(realpath "$1")
cd "$(dirname "$0")"
home=$PWD
cd "$(mktemp -d)"
cat >unit.i <<'C'
int limit = 7;
int table[3] = {1, 2, 3};
unsigned add(unsigned a, unsigned b) { return a + b; }
static int twice(int x) { return x * 2; }
int scaled(int x) { return twice(x) + limit; }
int minimum(int a, int b) { return a < b ? a : b; }
unsigned sum(const unsigned *p, unsigned n) { unsigned s = 0; for (unsigned i = 0; i < n; i++) s += p[i]; return s; }
unsigned collatz(unsigned n) { unsigned steps = 0; while (n > 1) { n = n & 1 ? 3 * n + 1 : n / 2; steps++; } return steps; }
C
build() { arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2 -xc -c - -o unit.o; }
build <unit.i
"$lockstep" validate unit.i unit.o --label old
# Two planted differences, and one that only a long run of the loop shows.
sed 's/a < b ?/a > b ?/; s/2, 3}/2, 4}/; s/return steps;/return steps + (steps == 100000);/' unit.i | build
"$lockstep" validate unit.i unit.o --label new || true
cp lockstep.db "$home/schema-3.db"
