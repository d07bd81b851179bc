        .syntax unified
        .thumb
        .global checksum, add_to_total, total

        .type   checksum, %function
checksum:
        movs    r2, #0
        cbz     r1, 2f
1:      ldr     r3, [r0], #4
        adds    r2, r3
        adc     r2, #0
        subs    r1, #1
        bne     1b
2:      mov     r0, r2
        bx      lr
        .size   checksum, . - checksum

        .type   add_to_total, %function
add_to_total:
        ldr     r1, =total
        mrs     r3, primask
        cpsid   i
        ldr     r2, [r1]
        adds    r2, r0
        it      cs
        movcs   r2, #-1
        str     r2, [r1]
        msr     primask, r3
        bx      lr
        .size   add_to_total, . - add_to_total

        .bss
        .balign 4
        .type   total, %object
total:  .space  4
        .size   total, 4
