    .syntax unified
    .thumb
    .text
    .globl add_losing
    .type add_losing, %function
add_losing:
1:  ldrex r2, [r0]
    add r2, r1
    strex r1, r2, [r0]
    cmp r1, #0
    bne 1b
    bx lr
    .size add_losing, . - add_losing
    .globl add
    .type add, %function
add:
1:  ldrex r2, [r0]
    add r2, r1
    strex r3, r2, [r0]
    cmp r3, #0
    bne 1b
    bx lr
    .size add, . - add
