        .syntax unified
        .thumb
        .macro  routine name
        .global \name
        .type   \name, %function
\name:
        .endm

routine rotate_twice            @ The result's address is in r0, and the argument in r1 to r3.
        push    {r4, lr}
        mov     r4, r0
        bl      rotate
        ldm     r4, {r1-r3}
        mov     r0, r4
        pop     {r4, lr}
        b       rotate

routine apply
        mov     r2, r0
        mov     r0, r1
        bx      r2

routine holds_wide_result
        asrs    r2, r0, #31
        adds    r0, r1
        adc     r1, r2, r1, asr #31
        bx      lr

routine holds_registers_on_return
        mov     r1, r0
        movs    r0, #0
        bx      lr

routine fails_register_on_return
        adds    r1, r0, #1
        bx      lr

routine holds_assertion_at_a_label
        and     r1, r0, #15
middle: bx      lr

routine fails_assertion_at_a_label
        and     r1, r0, #15
wrong_middle:
        bx      lr

routine holds_jump_table
        cmp     r0, #2
        bhi     4f
        tbb     [pc, r0]
0:      .byte   (1f - 0b) / 2, (2f - 0b) / 2, (3f - 0b) / 2, 0
1:      movs    r0, #10
        bx      lr
2:      movs    r0, #20
        bx      lr
3:      movs    r0, #30
        bx      lr
4:      movs    r0, #0
        bx      lr

routine fails_scratch_register_is_not_cleared
        mov     r0, r2
        bx      lr

routine fails_scratch_register_dies_in_a_call
        push    {r4, lr}
        movs    r2, #5
        bl      scale
        mov     r0, r2
        pop     {r4, pc}

routine fails_saved_register
        movs    r4, #0
        bx      lr

routine fails_stack_pointer
        sub     sp, #8
        bx      lr

routine fails_return_address
        bl      scale
        bx      lr

routine fails_stack_alignment
        push    {lr}
        bl      scale
        pop     {pc}

routine fails_narrow_result
        bx      lr

routine fails_assigns
        ldr     r0, =total
        str     r0, [r0]
        bx      lr

routine fails_precondition_of_a_routine
        movs    r0, #16
        b       holds_jump_table

routine open_store_below_the_stack_pointer
        push    {r4, lr}
        movs    r0, #1
        str     r0, [sp, #-4]
        bl      scale
        ldr     r0, [sp, #-4]
        pop     {r4, pc}

routine open_supervisor_call
        svc     #0
        bx      lr

routine open_stack_switch
        mov     r1, sp
        mov     sp, r0
        mov     sp, r1
        bx      lr

routine tag_of
        and     r0, #3
        bx      lr

routine fails_stack_that_was_never_written
        sub     sp, #8
        ldr     r0, [sp]
        add     sp, #8
        bx      lr
