// Runs one instruction for each record on standard input, and writes the record back with the state after it.
// src/tests/cases.rs describes the record and the slot. With -DTHUMB the slot holds Thumb code.
        .syntax unified
        .arch   armv7-a
        .fpu    neon
        .text
        .arm
        .global _start
_start:
next:   mov     r0, #0
        ldr     r1, =record
        mov     r2, #1344
        mov     r7, #3                  // read
        svc     #0
        cmp     r0, #1344
        bne     quit

        ldr     r2, =slot
        .irp    offset, 0, 4, 8, 24, 28, 32, 36, 40, 44, 48, 52, 56, 60
        ldr     r3, [r1, #1280 + \offset]
        str     r3, [r2, #\offset]
        .endr
        isb

        add     r0, r1, #512
        vldm    r0!, {d0-d15}
        vldm    r0, {d16-d31}
        ldr     r0, [r1, #260]
        orr     r0, r0, #1 << 25        // Every NaN result is the default NaN.
        vmsr    fpscr, r0
        ldr     r0, [r1, #256]
        msr     APSR_nzcvqg, r0
        mov     r0, r1
        .irp    n, 14,13,12,11,10,9,8,7,6,5,4,3,2,1,0
        ldr     r\n, [r0, #8 * \n]
        .endr
#ifdef THUMB
        ldr     pc, =slot + 1
#else
        ldr     pc, =slot
#endif

        .irp    pad, 12, 16, 20
exit\pad:
        mcr     p15, 0, r0, c13, c0, 2
        ldr     r0, =record
        str     r1, [r0, #8]
        mov     r1, #\pad
        b       save
        .endr

save:   str     r1, [r0, #264]
        .irp    n, 2,3,4,5,6,7,8,9,10,11,12,13,14
        str     r\n, [r0, #8 * \n]
        .endr
        mrc     p15, 0, r1, c13, c0, 2
        str     r1, [r0]
        mrs     r1, APSR
        ldr     r2, =0xf00f0000         // NZCV and GE
        and     r1, r1, r2
        str     r1, [r0, #256]
        vmrs    r1, fpscr
        and     r1, r1, #0xf0000000
        str     r1, [r0, #260]
        add     r1, r0, #512
        vstm    r1!, {d0-d15}
        vstm    r1, {d16-d31}
        mov     r1, r0
        mov     r0, #1
        mov     r2, #1344
        mov     r7, #4                  // write
        svc     #0
        b       next

quit:   mov     r0, #0
        mov     r7, #1                  // exit
        svc     #0

        .section .slot, "awx"
        .balign 4
slot:   .space  12
#ifdef THUMB
        .thumb
        ldr.w   pc, 1f
        ldr.w   pc, 2f
        .arm
        ldr     pc, 3f
#else
        ldr     pc, 1f
        ldr     pc, 2f
        .thumb
        ldr.w   pc, 3f
#endif
        .space  40
1:      .word   exit12
2:      .word   exit16
3:      .word   exit20

        .section .record, "aw"
record: .space  1344
