// Calls the function with the driver's arguments, and notes the callee-saved registers before and after.
#define KEPT x19, x20, x21, x22, x23, x24, x25, x26, x27, x28, x29, d8, d9, d10, d11, d12, d13, d14, d15

    .macro transfer instruction, area, first
    ldr x16, =\area
    .irp register, \first, KEPT
    \instruction \register, [x16], #8
    .endr
    .endm

    .global enter, registers_before, registers_after
    .type enter, %function
enter:
    transfer str, caller, x30
    // Distinct values, so that no lost register goes unnoticed.
    ldr x16, =0x5eed5eed5eed0000
    .irp register, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28
    add x\register, x16, #\register
    .endr
    .irp register, 8, 9, 10, 11, 12, 13, 14, 15
    add x17, x16, #\register
    fmov d\register, x17
    .endr
    mov x17, sp
    transfer str, registers_before, x17
@LOOSE@
    bl @FUNCTION@
    mov x17, sp
    transfer str, registers_after, x17
    transfer ldr, registers_before, x17
    mov sp, x17
    transfer ldr, caller, x30
    ret

    .bss
    .balign 8
caller: .space 256
registers_before: .space 256
registers_after: .space 256
