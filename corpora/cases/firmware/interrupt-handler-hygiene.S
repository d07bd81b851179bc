    .syntax unified
    .arm
    .text

    .macro handler name, second, back
    .global \name
    .type \name, %function
\name:
    push {r0, \second}
    movw r0, #:lower16:ticks
    movt r0, #:upper16:ticks
    ldr r1, [r0]
    add r1, r1, #1
    str r1, [r0]
    pop {r0, \second}
    subs pc, lr, #\back
    .size \name, . - \name
    .endm

    handler tick, r1, 4
    handler changes_r1, r2, 4
    handler skips_an_instruction, r1, 0
