// Calls `variant` with the caller's arguments and stack, and with distinct values in the registers that it must keep.
    .global enter
    .type enter, %function

#ifdef __aarch64__
    .macro transfer instruction, area, first
    ldr x16, =\area
    .irp register, \first, x19, x20, x21, x22, x23, x24, x25, x26, x27, x28, x29, d8, d9, d10, d11, d12, d13, d14, d15
    \instruction \register, [x16], #8
    .endr
    .endm

enter:
    transfer str, caller, x30
    ldr x16, =0x5eed5eed5eed0000
    .irp register, 9, 10, 11, 12, 13, 14, 15, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29
    add x\register, x16, #\register
    .endr
    mov x17, sp
    transfer str, kept_before, x17
    ldr x16, =variant
    ldr x16, [x16]
    blr x16
    mov x17, sp
    transfer str, kept_after, x17
    transfer ldr, kept_before, x17
    mov sp, x17
    transfer ldr, caller, x30
    ret
#else
    .syntax unified
    .arm

    .macro note area
    ldr r12, =\area
    stm r12!, {r4-r11}
    vstm r12!, {d8-d15}
    str sp, [r12]
    .endm

enter:
    note caller
    str lr, [r12, #4]
    ldr r12, =0x5eed0000
    .irp register, 4, 5, 6, 7, 8, 9, 10, 11
    add r\register, r12, #\register
    .endr
    note kept_before
    ldr r12, =variant
    ldr r12, [r12]
    blx r12
    note kept_after
    ldr r12, =caller
    ldm r12!, {r4-r11}
    vldm r12!, {d8-d15}
    ldr sp, [r12]
    ldr lr, [r12, #4]
    bx lr
#endif

    .bss
    .balign 8
caller: .space 256
