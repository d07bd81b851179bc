    .syntax unified
    .thumb
    .text

    .macro caller name, clear, extend, last
    .global \name
    .type \name, %function
\name:
    push {r3-r10, \last, lr}
    bic r2, r0, #1
    and r0, r1, #1
    .if \clear
    mov r1, r2
    .endif
    .irp n, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12
    mov r\n, r2
    .endr
    msr APSR_nzcvqg, r2
    blxns r2
    .if \extend
    uxtb r0, r0
    .endif
    pop {r3-r10, \last, pc}
    .size \name, . - \name
    .endm

    caller ask, 1, 1, r11
    caller leaks_key, 0, 1, r11
    caller trusts_result, 1, 0, r11
    caller trusts_saved_registers, 1, 1, r12
