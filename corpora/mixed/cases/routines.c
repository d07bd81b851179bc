/* Assembly routines and the calling convention. A function's name gives its verdict: holds, fails, or open for neither. */
#include "../cortex_m.h"

struct triple { int a, b, c; };
int total;

int scale(int x) { return x & 0xff; }
struct triple rotate(struct triple t) { return (struct triple){t.b, t.c, t.a}; }
struct triple rotate_twice(struct triple t);
int apply(int (*function)(int), int x);

/*@ ensures \result == a + b; */
int64_t holds_wide_result(int a, int b);
/*@ ensures \result == 231; */
int holds_aggregates(void) { struct triple t = rotate_twice((struct triple){3, 1, 2}); return 100 * t.a + 10 * t.b + t.c; }
/*@ ensures \result == 0x34; */
int holds_callback(void) { return apply(scale, 0x1234); }
/*@ ensures r1 == \old(r0) && r4 == \old(r4) && \result == 0; */
int holds_registers_on_return(unsigned x);
/*@ ensures r1 == x; */
int fails_register_on_return(unsigned x);
/*@ at middle: assert r1 == (x & 15); */
void holds_assertion_at_a_label(unsigned x);
/*@ at wrong_middle: assert r1 < 15; */
void fails_assertion_at_a_label(unsigned x);
/*@ requires x < 16; ensures \result == (x < 3 ? 10 * (x + 1) : 0); */
int holds_jump_table(unsigned x);

struct padded { char tag; int value; };
int tag_of(struct padded p);
/*@ ensures \result == 3; */
int holds_padding_is_masked_away(void) { struct padded p; p.tag = 7; p.value = 0; return tag_of(p); }
/*@ ensures \result == 0; */
int fails_stack_that_was_never_written(void);

/*@ ensures \result == 0; */
int fails_scratch_register_is_not_cleared(void);
/*@ ensures \result == 5; */
int fails_scratch_register_dies_in_a_call(void);
/*@ ensures \true; */
void fails_saved_register(void);
/*@ ensures \true; */
void fails_stack_pointer(void);
/*@ ensures \true; */
void fails_return_address(void);
/*@ ensures \true; */
void fails_stack_alignment(void);
/*@ ensures \true; */
unsigned char fails_narrow_result(unsigned x);
/*@ assigns \nothing; */
void fails_assigns(void);
/*@ ensures \true; */
int fails_precondition_of_a_routine(void);
/*@ ensures \result == 1; */
int open_store_below_the_stack_pointer(void);
/*@ ensures \true; */
void open_supervisor_call(void);
/*@ ensures \true; */
void open_stack_switch(void *stack);

/*@ assigns \nothing; */
void fails_leaves_interrupts_masked(void) { disable_irq(); }
/*@ ensures primask == \old(primask); */
void fails_unmasks_in_a_nested_section(void) { disable_irq(); total = 0; enable_irq(); }
/*@ requires basepri == 0x20; ensures basepri == 0x20; */
void holds_basepri_max_only_raises(void) { set_basepri_max(0x40); set_basepri_max(0); }
/*@ requires basepri == 0x20; ensures basepri == 0x20; */
void fails_basepri_lowers(void) { set_basepri(0x40); }
/*@ requires \valid(word); ensures \result == 1 && *word == \old(*word); */
uint32_t holds_clrex_fails_the_store(uint32_t *word) { ldrex(word); clrex(); return strex(5, word); }
/*@ requires \valid(word); ensures *word == (uint32_t)(\old(*word) + 1); */
void holds_retry(uint32_t *word) { while (strex(ldrex(word) + 1, word)) {} }
/*@ requires n == 6000; guarded total by primask == 1; */
void fails_unmasked_late_in_a_loop(unsigned n) {
    disable_irq();
    /*@ loop invariant \true; */
    for (unsigned i = 0; i < n; i++) { total = 1; if (i == 5000) enable_irq(); }
}
