        .global loop
        .type   loop, %function
loop:   mov     r1, #0
        mov     r2, #0
again:  add     r2, r2, #1
        add     r1, r1, r2
        cmp     r0, r2
        beq     done
        b       again
done:   mov     r0, r1
        bx      lr
