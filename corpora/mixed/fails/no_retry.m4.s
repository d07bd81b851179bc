        .syntax unified
        .thumb
        .global exchange
        .type   exchange, %function
exchange:
        mov     r2, r0
        ldrex   r0, [r2]
        strex   r3, r1, [r2]
        bx      lr
