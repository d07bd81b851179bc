typedef __builtin_va_list va_list;
struct pair { float a, b; };
struct big { long long words[3]; };

static int mixed(int rounds, ...)
{
    va_list list;
    int sum = 0;
    __builtin_va_start(list, rounds);
    while (rounds--) {
        sum += __builtin_va_arg(list, int);
        sum += __builtin_va_arg(list, long long);
        sum += __builtin_va_arg(list, double);
        sum += __builtin_va_arg(list, struct pair).b;
        sum += __builtin_va_arg(list, struct big).words[2];
    }
    __builtin_va_end(list);
    return sum;
}

// expect: 33333
int variadic(void) { struct pair p = {0, 1000}; struct big b = {0, 0, 10000}; return mixed(3, 1, 10LL, 100.f, p, b, 1, 10LL, 100., p, b, 1, 10LL, 100., p, b); }
// expect: undefined (overlapping copy)
int overlapping_copy(void) { char a[4] = "abc"; __builtin_memcpy(a + 1, a, 2); return a[2]; }
// expect: 98
int overlapping_move(void) { char a[4] = "abc"; __builtin_memmove(a + 1, a, 2); return a[2]; }
// expect: 299
int folded_strings(void) { return __builtin_strlen("abc") * 100 + __builtin_strcmp("a", "b"); }
// expect: 105 or stops at a call to strcpy
int copied_literal(void) { char a[3]; __builtin_strcpy(a, "hi"); return a[1]; }
// expect: -1 or -2 or stops at a call to memcmp
int short_comparison(void) { char a[] = "xa"; return __builtin_memcmp(a, "xc", 2); }
// expect: -2147483648
int atomics_wrap(void) { _Atomic int x = 0x7fffffff; return ++x; }
// expect: 570
int compare_exchange(void) { int x = 5, seen = 4; int won = __atomic_compare_exchange_n(&x, &seen, 6, 0, 5, 5); __sync_fetch_and_add(&x, 2); return seen * 100 + x * 10 + won; }

static int of_float(float x, int n) { return 4; }
static int of_double(double x, int n) { return 8; }

// expect: 48
int type_generic(void) { return __builtin_tgmath(of_float, of_double, 1.f, 2.0) * 10 + __builtin_tgmath(of_float, of_double, 1, 2); }
