struct padded { char tag; int value; };
struct inner { int first[2], after; };
struct tail { int length, items[1]; };
struct flags { unsigned low : 3; int middle : 7; unsigned long long wide : 40; };
struct __attribute__((packed)) packed { char tag; int value; };
#pragma pack(push, 2)
struct two { char tag; long long value; };
#pragma pack(pop)
struct zero_width { char a; int : 0; char b; };
static const int table[] = {[4] = 5, 6, [1 ... 2] = 3};
static struct { struct { int a, b; } pairs[2]; union { char c; short s; }; const char *name; } nested = {1, 2, 3, .s = 7, &"xyz"[1]};

// expect: undefined (access out of bounds)
int past_a_member_array(void) { struct inner s = {0}; int i = 2; return s.first[i]; }
// expect: 1
int address_past_the_end(void) { int a[2], i = 2; return &a[i] == a + 2; }
// expect: undefined (access out of bounds)
int past_a_row(void) { int a[2][2] = {0}, i = 2; return a[0][i]; }
// expect: 9
int trailing_array_runs_on(void) { int space[4] = {0, 0, 0, 9}; return ((struct tail *)space)->items[2]; }
// expect: undefined (pointer moved outside its object)
int before_the_start(void) { int a[2], *p = a; return p - 1 < p; }
// expect: undefined (pointers to different objects compared or subtracted)
int unrelated(void) { int a, b; return &a - &b; }
// expect: -2
int difference_of_odd_size(void) { struct inner a[3]; return &a[0] - &a[2]; }
// expect: undefined (misaligned access)
int misaligned(void) { int a[2] = {0}; return *(int *)((char *)a + 1); }
// expect: undefined (misaligned access)
int misaligned_copy(void) { int a[3] = {0}; struct padded p = *(struct padded *)((char *)a + 1); return p.tag; }
// expect: 7
int packed_member(void) { struct packed p = {1, 7}; return p.value; }
// expect: 51008
int layouts(void) { return sizeof(struct packed) * 10000 + sizeof(struct two) * 100 + sizeof(struct zero_width); }
// expect: indeterminate
int padding_after_assignment(void) { static struct padded a, b; a = b; return ((char *)&a)[1]; }
// expect: undefined (access to an object whose life has ended)
int dangling(void) { int *p; { int x = 1; p = &x; } return *p; }
// expect: undefined (write to a constant)
int literal_is_constant(void) { return *(char *)"a" = 0; }
// expect: -639
int bit_fields_truncate(void) { struct flags f = {9, 64}; return f.middle * 10 + f.low; }
// expect: 1
int bit_fields_promote(void) { struct flags f = {0}; return f.low - 1 < 0; }
// expect: 0 or 1
int wide_bit_field(void) { struct flags f = {.wide = 1}; return f.wide << 39 << 1 != 0; }
// expect: 7036
int designators(void) { return sizeof table / sizeof *table * 1000 + 1000 + table[3] * 100 + table[2] * 10 + table[5]; }
// expect: 1
int elided_braces(void) { return nested.pairs[1].a == 3 && !nested.pairs[1].b && nested.s == 7 && *nested.name == 'y'; }
// expect: 20
int later_initialiser_wins(void) { struct inner s = {.first = {1, 1}, .first = {2}}; return s.first[0] * 10 + s.first[1]; }
// expect: 3
int compound_literal(void) { int *p = (int[]){1, 2}; return p[0] + p[1]; }
// expect: 2405
int variable_arrays(void) { int n = 3, a[2][n]; n = 9; a[1][2] = 5; return sizeof a * 100 + ((int *)a)[5]; }
// expect: 4
int allocated_on_the_stack(void) { char *p = __builtin_alloca(3); p[2] = 4; return p[2]; }
// expect: -98
int vectors(void) { typedef short v __attribute__((vector_size(8))); v a = {1, 2, 3, 4}; a = a * 2 + (a > 2) * 100; return a[0] + a[3] - 8; }
// expect: undefined (aliasing that `restrict` forbids)
int restricted(void) { int store(int *restrict, int *), x; return store(&x, &x); }
int store(int *restrict a, int *b) { *a = 1; return *b; }
// expect: 5
int row_through_a_pointer(void) { int a[2][3] = {1, 2, 3, 4, 5, 6}, (*rows)[3] = a, *row = rows[1]; return row[1]; }
