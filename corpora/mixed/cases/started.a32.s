        .global main
main:   mov     r0, #4
        push    {r0, lr}
        ldr     r0, =name
        mov     r1, #1
        mov     r2, #2
        mov     r3, #3
        bl      show
        pop     {r1, pc}

        .section .rodata
name:   .asciz  "assembly"
