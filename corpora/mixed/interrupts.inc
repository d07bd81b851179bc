@ The paper's two routines, with a scratch register in place of r7, which a callee must preserve.
        .global DisableAllInterrupts, EnableAllInterrupts

        .type   DisableAllInterrupts, %function
DisableAllInterrupts:
        mrs     r0, cpsr
        orr     r0, r0, #0xC0
        msr     cpsr_c, r0
        bx      lr

        .type   EnableAllInterrupts, %function
EnableAllInterrupts:
        mrs     r0, cpsr
        bic     r0, r0, #0xC0
        msr     cpsr_c, r0
        bx      lr
