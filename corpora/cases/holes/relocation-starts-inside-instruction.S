#define FN(name) .globl name; .type name, %function; .thumb_func; name:
#define END(name) .size name, . - name
    .syntax unified; .thumb; .text
FN(eight)
    movs r0, #8
    bx lr
END(eight)
FN(seven)
    .reloc . + 2, R_ARM_THM_MOVW_ABS_NC, elsewhere
    mov.w r0, #7
    bx lr
END(seven)
