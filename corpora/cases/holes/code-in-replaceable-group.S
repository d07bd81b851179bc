#define FN(name) .globl name; .type name, %function; .thumb_func; name:
#define END(name) .size name, . - name
    .syntax unified; .thumb; .text
FN(eight)
    movs r0, #8
    bx lr
END(eight)
    .section .text.seven, "axG", %progbits, shared, comdat
FN(seven)
    movs r0, #7
    bx lr
END(seven)
