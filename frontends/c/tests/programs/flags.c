// flags: -fwrapv -fsigned-char -fshort-enums -fshort-wchar -ffp-contract=off -fno-builtin
enum small { LOW, HIGH = 200 };
int abs(int);

// expect: -2147483648
int sum_wraps(void) { int x = 0x7fffffff; return x + 1; }
// expect: -1
int plain_char_is_signed(void) { char c = 255; return c; }
// expect: 12
int narrow_types(void) { return sizeof(enum small) * 10 + sizeof L'a'; }
// expect: 0
int no_contraction(void) { double x = 1 + 0x1p-30; return x * x - (1 + 0x1p-29) != 0; }
// expect: stops at a call to abs
int library_is_unknown(void) { return abs(-1); }
// expect: undefined (signed overflow)
__attribute__((optimize("no-wrapv"))) int attribute_wins(void) { int x = 0x7fffffff; return x + 1; }
