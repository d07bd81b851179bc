/* The meaning of terms and clauses. A function's name gives its verdict: holds, fails, or open for neither. */
#include <assert.h>
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LIMIT 100
#define BETWEEN(low, x, high) ((low) <= (x) <= (high))
enum colour { RED, GREEN = 5 };
struct node { int value; struct node *next; unsigned flag : 1; int small : 4; bool seen; };
int total, other, table[10];
bool armed;
static const int squares[] = {0, 1, 4, 9};

/*@ requires x < INT_MAX; ensures \result > x; */
int holds_without_overflow(int x) { return x + 1; }
/*@ ensures \result > x; */
int fails_by_overflow(int x) { return x + 1; }
/*@ ensures \result == a + b; */
unsigned fails_since_integers_do_not_wrap(unsigned a, unsigned b) { return a + b; }
/*@ ensures \result == (unsigned)(a + b); */
unsigned holds_with_a_cast(unsigned a, unsigned b) { return a + b; }
/*@ ensures \result == (a + b) / 2; */
uint64_t holds_wide_average(uint64_t a, uint64_t b) { return (a & b) + ((a ^ b) >> 1); }
/*@ ensures -1 < \result; */
unsigned holds_mixed_signs(unsigned a) { return a; }
/*@ ensures \result == x / 2 && x == 2 * \result + x % 2; */
int holds_truncating_division(int x) { return x / 2; }
/*@ ensures \result == x >> 1; */
int fails_shift_for_division(int x) { return x / 2; }
/*@ requires n < 32; ensures \result != 0 <==> (word & (1 << n)) != 0; */
int holds_bit_test(uint32_t word, unsigned n) { return word >> n & 1; }
/*@ requires x > INT_MIN; ensures \result == \abs(x) && \result == \max(x, -x) && -\result == \min(x, -x); */
int holds_absolute(int x) { return x < 0 ? -x : x; }
/*@ ensures BETWEEN(0, \result, LIMIT) && (BETWEEN(0, x, LIMIT) ==> \result == x); */
int holds_macros(int x) { return x < 0 ? 0 : x > LIMIT ? LIMIT : x; }
/*@ ensures BETWEEN(0, \result, LIMIT - 1); */
int fails_macros(int x) { return x < 0 ? 0 : x > LIMIT ? LIMIT : x; }
//@ ensures \result == (c == GREEN ? sizeof(int) : 'a');
//@ ensures named: \result != 0;
int holds_line_comments(enum colour c) { return c == GREEN ? 4 : 97; }
/*@ ensures \result == x; */
int holds_parameter_is_its_value_on_entry(int x) { int old = x; x = 0; return old + x; }
/*@ ensures \result <= 1; */
int holds_valid_bools(bool b) { return b & armed; }
/*@ requires i < 4; ensures \result == i * i; */
int holds_constant_table(unsigned i) { return squares[i]; }
/*@ requires i <= 4; ensures \result >= 0; */
int fails_past_the_table(unsigned i) { return squares[i]; }
/*@ requires x > 0 && x < 0; ensures \false; */
void open_vacuous(int x) {}

/*@ requires \valid(a) && \valid(b); assigns *a, *b; ensures *a == \old(*b) && *b == \old(*a); */
void holds_swap(int *a, int *b) { int t = *a; *a = *b; *b = t; }
/*@ requires \valid(a) && \valid(b); ensures *a == \old(*b) && *b == \old(*a); */
void fails_swap_when_aliased(int *a, int *b) { *a ^= *b; *b ^= *a; *a ^= *b; }
/*@ requires \valid(a) && \valid(b) && \separated(a, b); ensures *a == \old(*b) && *b == \old(*a); */
void holds_swap_when_separated(int *a, int *b) { *a ^= *b; *b ^= *a; *a ^= *b; }
/*@ requires \valid(p); ensures total == \old(total); */
void fails_pointer_may_reach_a_global(int *p) { *p = 1; }
/*@ requires \valid_read(p); */
void fails_write_to_readable(int *p) { *p = 1; }
/*@ requires \valid(p + (0 .. n - 1)) && n > 0; */
int fails_one_past_the_range(int *p, int n) { return p[n]; }
/*@ requires p != \null && ((size_t)p & 3) == 0; */
int fails_without_validity(int *p) { return *p; }
/*@ requires p == \null || \valid(p); ensures p != \null ==> \result == p->value; */
int holds_optional_pointer(struct node *p) { return p ? p->value : 0; }
/*@ requires \valid(p) && \valid(p->next); assigns p->flag, p->small; ensures p->flag == 1 && p->small == -2; */
void holds_bit_fields(struct node *p) { p->flag = 1; p->small = -2; }
/*@ ensures ((size_t)&total & 4) == 0; */
void fails_claim_about_layout(void) {}
/*@ ensures &total < &other; */
void fails_claim_about_order(void) {}

/*@ assigns total, table[2 .. 3]; */
void holds_assigns(void) { total = table[2] = table[3] = 1; }
/*@ assigns total, table[2 .. 3]; */
void fails_assigns(void) { table[4] = 1; }
/*@ assigns \nothing; */
void fails_assigns_although_put_back(void) { int old = total; total = 0; total = old; }
/*@ ensures \exists integer k; 0 <= k < 10 && table[k] == 7; */
void holds_exists(unsigned i) { table[i % 10] = 7; }
/*@ ensures \forall int k; 0 <= k < 10 ==> table[k] == 7; */
void fails_for_all(void) { for (int i = 0; i < 9; i++) table[i] = 7; }
/*@ ensures \forall integer k; -3 <= k < 0 ==> k >= 0; */
void fails_for_all_below_zero(void) {}
/*@ ensures \forall unsigned char k; k < 255; */
void fails_for_all_of_a_type(void) {}

/*@ ensures \result == 3; */
int holds_locals_in_memory(void) {
    int pair[2] = {1, 2}, kept = 5;
    holds_swap(&pair[0], &kept);
    //@ assert pair[0] == 5 && kept == 1 && \valid(&kept);
    return kept + pair[1];
}
void fails_assertion(int x) { if (x > 3) /*@ assert x > 4; */ total = x; }
/*@ ensures \true; */
void fails_assertion_of_the_library(int x) { assert(x != 3); }
void open_assertion_of_nothing(void) { int x; /*@ assert x == 0; */ }
/*@ ensures \true; */
int fails_precondition_of_a_callee(void) { return holds_bit_test(1, 31) + holds_absolute(total); }
/*@ ensures \true; */
int fails_uninitialised(int x) { int y; if (x) y = 1; return y + 1; }

static int set(int value) { return total = value; }
/*@ ensures total == 2; */
int fails_in_one_order_of_evaluation(void) { return set(1) + set(2); }
static int twice(int x) { return 2 * x; }
static int (*const operations[])(int) = {set, twice};
/*@ requires i < 2; ensures \result == (i ? 6 : 3); */
int holds_indirect_call(unsigned i) { return operations[i](3); }

/*@ requires n <= 1000; decreases n; assigns \nothing; ensures \result == 2 * n; */
unsigned holds_recursion(unsigned n) { return n ? holds_recursion(n - 1) + 2 : 0; }
/*@ requires n <= 1000; decreases n; ensures \result == 2 * n; */
unsigned fails_recursion(unsigned n) { return n ? fails_recursion(n - 1) + 1 : 0; }
/*@ decreases n; ensures \false; */
void open_endless_recursion(unsigned n) { open_endless_recursion(n); }

/*@ requires \valid(out) && channel < 4; assigns *out; ensures 0 <= *out < 1024; */
void sample(unsigned channel, int *out);
void unspecified(void);
/*@ assigns \nothing; ensures 0 <= \result < 2048; */
int holds_by_an_assumed_contract(void) { int a, b; sample(0, &a); sample(1, &b); return a + b; }
/*@ ensures \true; */
void fails_precondition_of_an_external(void) { sample(4, &total); }
/*@ ensures total == \old(total); */
void open_call_without_a_contract(void) { unspecified(); }
/*@ requires x == 0; ensures total == \old(total); */
void holds_where_the_call_is_not_reached(int x) { if (x) unspecified(); }

#define STATUS (*(volatile uint32_t *)0x40001000)
/*@ ensures \result == 1; */
int fails_device_changes(void) { STATUS = 1; return STATUS; }
/*@ assigns \nothing; ensures \result <= 3; */
int holds_device(void) { STATUS = 1; return STATUS & 3; }
