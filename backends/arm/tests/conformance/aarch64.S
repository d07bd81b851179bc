// Runs one instruction for each record on standard input, and writes the record back with the state after it.
// src/tests/cases.rs describes the record and the slot.
        .text
        .global _start
_start: mov     x0, #1 << 25            // Every NaN result is the default NaN.
        msr     fpcr, x0
next:   mov     x0, #0
        ldr     x1, =record
        mov     x2, #1344
        mov     x8, #63                 // read
        svc     #0
        cmp     x0, #1344
        b.ne    quit

        adr     x2, slot
        .irp    offset, 0, 4, 8, 24, 28, 32, 36, 40, 44, 48, 52, 56, 60
        ldr     w3, [x1, #1280 + \offset]
        str     w3, [x2, #\offset]
        .endr
        isb

        mov     x30, x1
        .irp    n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
        ldr     q\n, [x30, #512 + 16 * \n]
        .endr
        ldr     w0, [x30, #256]
        msr     nzcv, x0
        ldr     x0, [x30, #248]
        mov     sp, x0
        .irp    n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30
        ldr     x\n, [x30, #8 * \n]
        .endr
        b       slot

        .irp    pad, 12, 16
exit\pad:
        msr     tpidr_el0, x30
        ldr     x30, =record
        str     x0, [x30]
        mov     w0, #\pad
        b       save
        .endr

save:   str     w0, [x30, #264]
        .irp    n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29
        str     x\n, [x30, #8 * \n]
        .endr
        mrs     x0, tpidr_el0
        mov     x1, sp
        stp     x0, x1, [x30, #240]
        mrs     x0, nzcv
        str     w0, [x30, #256]
        .irp    n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
        str     q\n, [x30, #512 + 16 * \n]
        .endr
        mov     x0, #1
        mov     x1, x30
        mov     x2, #1344
        mov     x8, #64                 // write
        svc     #0
        b       next

quit:   mov     x0, #0
        mov     x8, #93                 // exit
        svc     #0

        .section .slot, "awx"
slot:   .space  12
        b       exit12
        b       exit16
        .space  44

        .section .record, "aw"
record: .space  1344
