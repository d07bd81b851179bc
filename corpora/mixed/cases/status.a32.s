        .global holds_flags_survive_in_a_register, fails_flags_are_read_too, holds_saved_status

holds_flags_survive_in_a_register:
        cmp     r0, r1
        mrs     r2, cpsr
        movs    r0, #0
        msr     cpsr_fc, r2
        moveq   r0, #1
        bx      lr

fails_flags_are_read_too:
        cmp     r0, r0
        mrs     r0, cpsr
        lsr     r0, r0, #28
        bx      lr

holds_saved_status:
        msr     spsr_c, r0
        bx      lr
