static int id(int x) { return x; }

// expect: undefined (signed overflow)
int sum_overflows(void) { int x = 0x7fffffff; return x + 1; }
// expect: -2147483648
int unsigned_sum_wraps(void) { unsigned x = 0x7fffffff; return x + 1; }
// expect: undefined (signed overflow)
int negation_overflows(void) { int x = -0x7fffffff - 1; return -x; }
// expect: undefined (signed overflow)
int promoted_product_overflows(void) { unsigned short x = 0xffff; return x * x; }
// expect: -128
int narrow_increment_wraps(void) { signed char c = 127; c++; return c; }
// expect: -2147483648
int shift_into_the_sign(void) { return id(3) << 31; }
// expect: undefined (shift out of range)
int shift_by_the_width(void) { return 1 << id(32); }
// expect: undefined (shift out of range)
int shift_by_a_wide_count(void) { long long n = 1LL << 32; return 1 >> n; }
// expect: undefined (division by zero or with overflow)
int by_zero(void) { return 1 / id(0); }
// expect: undefined (division by zero or with overflow)
int least_modulo_minus_one(void) { return (-0x7fffffff - 1) % id(-1); }
// expect: -31
int division_truncates(void) { int x = -7; return x / 2 * 10 + x % 2; }
// expect: 1; 32-bit: 0
int long_against_unsigned(void) { return -1L < 1U; }
// expect: 255
int plain_char_is_unsigned(void) { return '\xff'; }
// expect: 84
int constants_take_their_types(void) { return sizeof 2147483648 * 10 + sizeof 0x80000000; }
// expect: 1
int bool_saturates(void) { _Bool b = 256; b++; return b; }
// expect: undefined (a _Bool that is neither 0 nor 1)
int invalid_bool(void) { union { char c; _Bool b; } u = {2}; return u.b; }
// expect: undefined (use of an uninitialised value)
int uninitialised(void) { int x; return x + 1; }
// expect: undefined (use of an uninitialised value)
int fresh_each_iteration(void) { for (int i = 0;; i++) { int x; if (i) return x + 1; x = 1; } }
// expect: -1; 32-bit: -1 or 4294967295
long long pointer_widens(void) { return sizeof(void *) == 8 ? -1 : (long long)(void *)id(-1); }
// expect: 72731
int bit_builtins(void) { int x = id(24); return __builtin_clz(x) * 100 + __builtin_ctz(x) * 10 + __builtin_popcount(x) * 35000 + __builtin_parity(7); }
// expect: undefined (invalid argument)
int leading_zeros_of_zero(void) { return __builtin_clz(id(0)); }
// expect: 1
int checked_sum_changes_sign(void) { unsigned r; return __builtin_add_overflow(id(-2), 1, &r) && r == -1u; }
// expect: 0
int checked_difference_fits(void) { signed char r; return __builtin_sub_overflow(1u, 129ull, &r) || r != -128; }
// expect: 1
int checked_product_is_too_large(void) { long long r; return __builtin_mul_overflow(-1ull, 1ull, &r); }
// expect: 21
int generic_selection(void) { const char c = 0; return _Generic(c, char: 20, default: 0) + _Generic(+c, int: 1, default: 0); }
