static int state;
static int next(int digit) { return state = state * 10 + digit; }
static int first(int a, int b, int c) { return a; }
static int old_style(c, f) char c; float f; { return c + f; }
static _Noreturn void returns_anyway(void) {}
__attribute__((nonnull)) static int needs_pointer(int *p) { return 0; }
static int *slot(void) { static int cells[1000]; return cells; }

// expect: 12 or 21
int operands_in_either_order(void) { next(1) + next(2); return state; }
// expect: 123 or 321
int arguments_in_either_order(void) { first(next(1), next(2), next(3)); return state; }
// expect: 1 or 2
int read_before_or_after(void) { return state + next(1); }
// expect: 2
int update_reads_after_the_call(void) { return state += next(1); }
// expect: 0 or 1 or 11
int target_between_the_calls(void) { int *p = slot(); p[state] = next(next(1)); return p[0] ? 0 : p[1] ? 1 : p[11]; }
// expect: 12
int sequenced(void) { next(1) && next(2); return state; }
// expect: 3
int labels_in_unordered_operands(void) { return ({ goto a; a: next(0) + 1; }) + ({ switch (1) case 1: next(0); 2; }); }
// expect: 35
int cases(void) { int r = 0; for (int i = 0; i < 3; i++) switch (i * 500) { case 0: r += 5; case 400 ... 600: r += 10; continue; default: r += 10; } return r; }
// expect: 4
int jump_past_a_declaration(void) { switch (1) { int a[1]; case 1: a[0] = 4; return a[0]; } }
// expect: undefined (access to an object whose life has ended)
int jump_out_of_a_block(void) { int *p; { int x = 1; p = &x; goto out; } out: return *p; }
// expect: 1
int jump_back_within_a_block(void) { int *p = 0; again: if (p) return *p; int x = 1; p = &x; goto again; }
// expect: 2
int computed_goto(void) { static void *const to[] = {&&one, &&two}; goto *to[next(1)]; one: return 1; two: return 2; }
// expect: 7
int omitted_operand(void) { return next(7) ?: 0; }
// expect: 3
int promoted_arguments(void) { return old_style(257, 2.0); }
// expect: indeterminate
int falls_off_the_end(void) {}
// expect: undefined (unreachable code reached)
int noreturn_returns(void) { returns_anyway(); return 0; }
// expect: undefined (null pointer)
int null_for_nonnull(void) { return needs_pointer(0); }
// expect: 5
int barrier(void) { int x = 5, y; __asm__ volatile("" : "=r"(y) : "0"(x) : "memory"); return y; }
// expect: stops at inline assembly (`svc`)
int assembly(void) { __asm__("svc 0"); return 0; }
// expect: 1
int assembly_on_another_path(void) { if (state) __asm__("wfi"); return 1; }
// expect: stops at a nested function
int nested(void) { int inner(void) { return 1; } return inner(); }
// expect: stops at `alloca` in a loop
int repeated_alloca(void) { for (;;) __builtin_alloca(1); }

__attribute__((overloadable)) static int twin(int x) { return 1; }
__attribute__((overloadable)) static int twin(float x, float y) { return 2; }
static __Int8x8_t neon(__Int8x8_t x) { return (__Int8x8_t)(__builtin_neon_vabsv8qi(x)); }

// expect: stops at an overloaded function
int overloaded(void) { return twin(1); }
