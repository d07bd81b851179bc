/* CPSR and SPSR. A function's name gives its verdict: holds, fails, or open for neither. */

/*@ assigns \nothing; ensures \result == (a == b); */
int holds_flags_survive_in_a_register(int a, int b);
/*@ ensures \result == 0; */
unsigned fails_flags_are_read_too(void);
/*@ ensures spsr == ((\old(spsr) & ~0xff) | (value & 0xff)); */
void holds_saved_status(unsigned value);
/*@ ensures (cpsr & 0x1c0) == ((\old(cpsr) & 0x100) | 0x80); */
void holds_masks(void) { asm volatile("cpsid if\n\tcpsie f"); }
/*@ ensures (cpsr & 0x40) != 0; */
void fails_masks(void) { asm volatile("cpsid ai"); }
/*@ ensures \true; */
void open_change_of_mode(void) { asm volatile("msr cpsr_c, #0xd2"); }
