        .global loop
        .type   loop, %function
loop:   add     r2, r2, #1
        add     r1, r1, r2
        cmp     r0, r2
        beq     done
        b       loop
done:   bx      lr
