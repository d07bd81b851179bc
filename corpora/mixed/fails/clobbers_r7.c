/* The paper's DisableAllInterrupts masks interrupts, but destroys r7, in which a compiled caller may keep a value. */

/*@ ensures (cpsr & 0xC0) == 0xC0; */
void DisableAllInterrupts(void);
