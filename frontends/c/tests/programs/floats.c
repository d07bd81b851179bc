static double id(double x) { return x; }

// expect: -2147483648
int fraction_goes_first(void) { return id(-2147483648.9); }
// expect: undefined (float out of range of the integer type)
int below_int(void) { return id(-2147483649.0); }
// expect: undefined (float out of range of the integer type)
int above_int(void) { return id(2147483648.0); }
// expect: -2147483648
int least_int_as_float(void) { float f = -0x1p31f; return f; }
// expect: 0
int small_negative_to_unsigned(void) { return (unsigned)id(-0.9); }
// expect: undefined (float out of range of the integer type)
int nan_to_int(void) { return __builtin_nan(""); }
// expect: 1
int nan_is_unequal_and_true(void) { double n = id(0) / 0; return n != n && n && !(n <= n); }
// expect: 0 or 1
int contraction(void) { double x = 1 + 0x1p-30; return x * x - (1 + 0x1p-29) != 0; }
// expect: 0 or 1
int contraction_across_statements(void) { double x = 1 + 0x1p-30, p = x * x; x = 0; return (1 + 0x1p-29) - p < 0; }
// expect: 0
int product_was_overwritten(void) { double x = 1 + 0x1p-30, p = x * x; if (x) p = 2; return p - 2 != 0; }
// expect: 16; 32-bit: 8
int long_double(void) { return sizeof 1.0L; }
// expect: -510 or stops at a call to __muldc3
int complex_product(void) { _Complex double z = 1 + 2i; z *= 3 + 4i; return (int)__real__ z * 100 - (int)__imag__ z; }
// expect: 1
int real_operand_keeps_the_sign_of_zero(void) { _Complex double z = __builtin_complex(1.0, -0.0) + 1; return 1 / __imag__ z < 0; }
// expect: -3 or stops at a call to floor
int floor_may_be_a_call(void) { return __builtin_floor(id(-2.5)); }
// expect: 3
int classification(void) { return __builtin_fpclassify(0, 1, 2, 3, 4, id(0x1p-1070)); }
