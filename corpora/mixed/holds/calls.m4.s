        .syntax unified
        .thumb
        .global relay, bias

        .type   relay, %function
relay:  push    {r4-r6, lr}
        sub     sp, #24
        ldrd    r4, r5, [sp, #40]
        strd    r4, r5, [sp]
        ldrd    r4, r5, [sp, #48]
        strd    r4, r5, [sp, #8]
        ldrd    r4, r5, [sp, #56]
        strd    r5, r4, [sp, #16]
        bl      weigh
        ldr     r1, =bias
        ldr     r1, [r1]
        add     r0, r1
        ldr     r1, =calls
        ldr     r2, [r1]
        adds    r2, #1
        str     r2, [r1]
        add     sp, #24
        pop     {r4-r6, pc}

        .data
        .balign 4
        .word   0
bias:   .word   7
