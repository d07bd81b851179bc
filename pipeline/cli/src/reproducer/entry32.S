// Calls the function with the driver's arguments, and notes the callee-saved registers before and after.
    .syntax unified
    .arm

    .macro note area
    ldr r12, =\area
    stm r12!, {r4-r11}
    vstm r12!, {d8-d15}
    str sp, [r12]
    .endm

    .global enter, registers_before, registers_after
    .type enter, %function
enter:
    note caller
    str lr, [r12, #4]
    // Distinct values, so that no lost register goes unnoticed.
    ldr r12, =0x5eed0000
    .irp register, 4, 5, 6, 7, 8, 9, 10, 11
    add r\register, r12, #\register
    .endr
    .irp register, 8, 9, 10, 11, 12, 13, 14, 15
    add lr, r12, #\register
    vmov d\register, r12, lr
    .endr
    note registers_before
@LOOSE@
    bl @FUNCTION@
    note registers_after
    ldr r12, =caller
    ldm r12!, {r4-r11}
    vldm r12!, {d8-d15}
    ldr sp, [r12]
    ldr lr, [r12, #4]
    bx lr

    .bss
    .balign 8
caller: .space 256
registers_before: .space 256
registers_after: .space 256
