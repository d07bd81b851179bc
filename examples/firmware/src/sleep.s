@ Waits for an interrupt. Assembly is matched with its object, and shows as a library.
    .syntax unified
    .section .text.sleep, "ax", %progbits
    .global sleep
    .type sleep, %function
sleep:
    dsb
    wfi
    bx lr
    .size sleep, . - sleep
