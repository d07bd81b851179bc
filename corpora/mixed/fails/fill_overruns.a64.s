        .global fill
        .type   fill, %function
fill:   mov     x3, #0
next:   str     w2, [x0, x3, lsl #2]
        cmp     x3, x1
        add     x3, x3, #1
        b.lo    next
        ret
