        .global relay, bias

        .type   relay, %function
relay:  stp     x29, x30, [sp, #-16]!
        ldp     x9, x10, [sp, #16]
        stp     x10, x9, [sp, #-16]!
        bl      weigh
        adrp    x1, bias
        ldr     w1, [x1, :lo12:bias]
        add     w0, w0, w1
        adrp    x1, calls
        ldr     w2, [x1, :lo12:calls]
        add     w2, w2, #1
        str     w2, [x1, :lo12:calls]
        add     sp, sp, #16
        ldp     x29, x30, [sp], #16
        ret

        .data
        .balign 4
        .word   0
bias:   .word   7
