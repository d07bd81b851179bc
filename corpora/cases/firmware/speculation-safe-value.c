// The barrier that GCC puts after a bounds check changes no value.
// cc: aarch64-linux-gnu-gcc -O2
// expect: entry proved
int entry(const int *table, unsigned index) {
    return index < 8 ? table[__builtin_speculation_safe_value(index)] : 0;
}
