#define FN(name) .globl name; .type name, %function; .thumb_func; name:
#define END(name) .size name, . - name
    .syntax unified; .thumb; .text
FN(eight)
    movs r0, #8
    bx lr
END(eight)
    .section .text.seven, "0x20000006", %progbits
    .balign 4
FN(seven)
    ldr r0, 1f
    bx lr
1:  .word 7
END(seven)
