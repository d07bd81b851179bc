/* Inline assembly that works in registers of its clobber list. A function's name gives its verdict. */

/*@ ensures (cpsr & 0xC0) == 0xC0; */
void holds_masks_both(void) {
    __asm__ volatile("mrs r3, cpsr\n orr r3, r3, #0xC0\n msr cpsr_c, r3" ::: "r3", "memory");
}

/*@ ensures (cpsr & 0xC0) == 0xC0; */
void fails_masks_one(void) {
    __asm__ volatile("mrs r3, cpsr\n orr r3, r3, #0x80\n msr cpsr_c, r3" ::: "r3", "memory");
}

/*@ ensures \result == (unsigned)(start + 4 * count - 1); */
unsigned holds_last_address(unsigned start, unsigned count) {
    unsigned last;
    __asm__("lsl ip, %[r12], #2\n add r12, %1, ip\n sub %0, r12, #1" : "=r"(last) : "r"(start), [r12] "r"(count) : "r12");
    return last;
}

/*@ ensures \result == (unsigned)(a * b) / 2; */
unsigned fails_shifts_the_sign_in(unsigned a, unsigned b) {
    __asm__("mul r2, %0, %1\n asr %0, r2, #1" : "+r"(a) : "r"(b) : "r2");
    return a;
}

/*@ ensures \result == start; */
unsigned open_reads_before_it_writes(unsigned start) {
    __asm__("add %0, r12, %0" : "+r"(start) : : "r12");
    return start;
}

/* The compiler may keep `kept` in r3. */
/*@ ensures \result == kept; */
unsigned open_undeclared_register(unsigned kept) {
    __asm__ volatile("mov r3, #0" ::: "r2");
    return kept;
}
