// As aarch32.S, on a board with a Cortex-M55, for the instructions that only a microcontroller has. They touch neither
// the stack pointer nor a floating-point register, so those stay as the record has them. The slot has one more pad, just
// before it. Records come from the file `input` and go to standard output, by semihosting.
        .syntax unified
        .thumb
        .text
        .word   0x20010000, _start, quit, quit

        .macro  host service, arguments
        mov     r0, #\service
        ldr     r1, =\arguments
        bkpt    0xab
        .endm

        .global _start
        .thumb_func
_start: host    1, open_input
        ldr     r1, =reading
        str     r0, [r1]
        host    1, open_output
        ldr     r1, =writing
        str     r0, [r1]

next:   host    6, reading
        cmp     r0, #0
        bne     quit

        ldr     r1, =record
        ldr     r2, =slot
        .irp    offset, 0, 4, 8
        ldr     r3, [r1, #1280 + \offset]
        str     r3, [r2, #\offset]
        .endr
        isb

        ldr     r0, [r1, #256]
        msr     APSR_nzcvqg, r0
        mov     r0, r1
        .irp    n, 14,12,11,10,9,8,7,6,5,4,3,2,1,0
        ldr     r\n, [r0, #8 * \n]
        .endr
        ldr     pc, =slot + 1

        .macro  exit name, pad
        .thumb_func
\name:  push    {r0}
        ldr     r0, =record
        str     r1, [r0, #8]
        mov     r1, #\pad
        b       save
        .endm
        exit    before, -4
        exit    first, 12
        exit    second, 16

save:   str     r1, [r0, #264]
        .irp    n, 2,3,4,5,6,7,8,9,10,11,12,14
        str     r\n, [r0, #8 * \n]
        .endr
        pop     {r1}
        str     r1, [r0]
        mrs     r1, APSR
        ldr     r2, =0xf00f0000         // NZCV and GE
        and     r1, r1, r2
        str     r1, [r0, #256]
        host    5, writing
        b       next

        .thumb_func
quit:   host    0x18, 0x20026

        .section .slot, "awx"
        .balign 4
        ldr.w   pc, 1f
slot:   .space  12
        ldr.w   pc, 2f
        ldr.w   pc, 3f
1:      .word   before
2:      .word   first
3:      .word   second

        .section .record, "aw"
record: .space  1344
open_input:
        .word   4f, 1, 5
open_output:
        .word   5f, 4, 3
reading:
        .word   0, record, 1344
writing:
        .word   0, record, 1344
4:      .asciz  "input"
5:      .asciz  ":tt"
