        .global DisableAllInterrupts
        .type   DisableAllInterrupts, %function
DisableAllInterrupts:
        mrs     r7, cpsr
        orr     r7, r7, #0xC0
        msr     cpsr, r7
        bx      lr
